rule fit_models:
    input:
        snapshots="results/{experiment}/snapshots.nc",
        compression=rules.compress_snapshots.output.compression,
    output:
        models=directory("results/{experiment}/models"),
        times="results/{experiment}/times/fit.json",
    log:
        "results/logs/{experiment}/fit_models.log",
    benchmark:
        "results/benchmarks/{experiment}/fit_models.tsv"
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
        settings=plan.settings("fit_models"),
        code=plan.code("fit_models"),
    shell:
        f"{JOB} fit_models {FILES} {SETTINGS}"
