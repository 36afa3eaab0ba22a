"""Between files and lazy, labelled Datasets. One format a file, found through `formats`."""
