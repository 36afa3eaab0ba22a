# Each rule sets its own threads, and mem_mb and runtime from the job's size and the attempt.
# Add your account with --slurm-account, or --default-resources slurm_partition=NAME.
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
