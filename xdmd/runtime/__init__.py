"""The memory budget, threads, progress, scratch space and atomic writes."""
