# Snakemake applies this to every run: redo the jobs that a killed run left unfinished.
rerun-incomplete: true
