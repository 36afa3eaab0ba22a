rule compress_snapshots:
    input:
        snapshots="results/{experiment}/snapshots.nc",
    output:
        compression="results/{experiment}/compression.nc",
        times="results/{experiment}/times/compress.json",
    log:
        "results/logs/{experiment}/compress_snapshots.log",
    benchmark:
        "results/benchmarks/{experiment}/compress_snapshots.tsv"
    wildcard_constraints:
        experiment=FITTED,
    priority: 1
    conda:
        ENVIRONMENT
    threads: plan.threads
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
        planned_mb=plan.mem_mb,
    params:
        command=limited_command,
        settings=plan.settings("compress_snapshots"),
        code=plan.code("compress_snapshots"),
    shell:
        f"{JOB} compress_snapshots {FILES} {SETTINGS}"
