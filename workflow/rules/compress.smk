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
        limits=plan.limits,
    params:
        settings=plan.settings("compress_snapshots"),
        code=plan.code("compress_snapshots"),
    shell:
        f"job compress_snapshots {FILES} {SETTINGS} {LIMITS}"
