# Snakemake applies this to every run. It redoes the jobs that a killed run left unfinished, and
# leaves the locking to the workflow, whose lock ends with its process.
rerun-incomplete: true
nolock: true
