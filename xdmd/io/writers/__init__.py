"""From a result to a file, one format a module."""
