"""One format a module or a package. A reader knows its format and nothing else."""
