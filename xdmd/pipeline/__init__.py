"""The config, and one function a stage, which the Snakemake rules call."""
