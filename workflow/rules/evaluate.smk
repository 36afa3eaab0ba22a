rule evaluate_models:
    input:
        snapshots="results/{experiment}/snapshots.nc",
        truth=lambda wildcards: plan.clean_snapshots(wildcards.experiment),
        models=rules.fit_models.output.models,
    output:
        errors="results/{experiment}/errors.nc",
        fields="results/{experiment}/fields.nc",
        times="results/{experiment}/times/evaluate.json",
    log:
        "results/logs/{experiment}/evaluate_models.log",
    benchmark:
        "results/benchmarks/{experiment}/evaluate_models.tsv"
    wildcard_constraints:
        experiment=FITTED,
    conda:
        ENVIRONMENT
    threads: plan.threads
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
        planned_mb=plan.mem_mb,
    params:
        command=limited_command,
        settings=plan.settings("evaluate_models"),
        code=plan.code("evaluate_models"),
    shell:
        f"{JOB} evaluate_models {FILES} {SETTINGS}"


rule invert_source:
    input:
        models=lambda wildcards: plan.stage_files("fit", [plan.surrogate(wildcards.experiment)]),
        times=lambda wildcards: plan.times([plan.surrogate(wildcards.experiment)])[:3],
    output:
        inversion="results/{experiment}/inversion.nc",
        times="results/{experiment}/times/invert.json",
    log:
        "results/logs/{experiment}/invert_source.log",
    benchmark:
        "results/benchmarks/{experiment}/invert_source.tsv"
    wildcard_constraints:
        experiment=plan.pattern("inversion"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
    params:
        command=command,
        settings=plan.settings("invert_source"),
        code=plan.code("invert_source"),
    shell:
        f"{JOB} invert_source {FILES} {SETTINGS}"


rule summarise_results:
    input:
        results=plan.results(plan.reported),
        times=plan.times(plan.reported),
    output:
        summary=report("results/summary.csv", category="Tables"),
        claims=report("results/claims.csv", category="Tables"),
        table=report("results/table1.csv", category="Tables"),
    log:
        "results/logs/summarise_results.log",
    benchmark:
        "results/benchmarks/summarise_results.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: 1000 * attempt,
        runtime=lambda wildcards, attempt: 10 * attempt,
    params:
        command=command,
        code=plan.code("summarise_results"),
    shell:
        f"{JOB} summarise_results {FILES}"
