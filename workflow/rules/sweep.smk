SWEEPS = plan.pattern("sweep")


rule simulate_run:
    output:
        snapshots="results/{experiment}/runs/{run}.nc",
        times="results/{experiment}/runs/{run}.json",
    log:
        "results/logs/{experiment}/{run}/simulate_run.log",
    benchmark:
        "results/benchmarks/{experiment}/{run}/simulate_run.tsv"
    wildcard_constraints:
        experiment=SWEEPS,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
    params:
        command=command,
        settings=plan.settings("simulate_run"),
        code=plan.code("simulate_run"),
    shell:
        f"{JOB} simulate_run {FILES} {SETTINGS}"


rule simulate_draws:
    output:
        states="results/{experiment}/draws.nc",
        times="results/{experiment}/draws.json",
    log:
        "results/logs/{experiment}/simulate_draws.log",
    benchmark:
        "results/benchmarks/{experiment}/simulate_draws.tsv"
    wildcard_constraints:
        experiment=SWEEPS,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
    params:
        command=command,
        settings=plan.settings("simulate_draws"),
        code=plan.code("simulate_draws"),
    shell:
        f"{JOB} simulate_draws {FILES} {SETTINGS}"


rule fit_sweep:
    input:
        runs=lambda wildcards: plan.runs(wildcards.experiment, "train"),
        made=made_data,
    output:
        models=directory("results/{experiment}/models"),
        times="results/{experiment}/times/fit.json",
    log:
        "results/logs/{experiment}/fit_sweep.log",
    benchmark:
        "results/benchmarks/{experiment}/fit_sweep.tsv"
    wildcard_constraints:
        experiment=SWEEPS,
    conda:
        ENVIRONMENT
    threads: plan.threads
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
        planned_mb=plan.mem_mb,
    params:
        command=limited_command,
        settings=plan.settings("fit_sweep"),
        code=plan.code("fit_sweep"),
    shell:
        f"{JOB} fit_sweep {FILES} {SETTINGS}"


rule evaluate_sweep:
    input:
        models=rules.fit_sweep.output.models,
        tests=lambda wildcards: plan.runs(wildcards.experiment, "test"),
        draws=lambda wildcards: plan.draws(wildcards.experiment),
        made=made_data,
    output:
        errors="results/{experiment}/errors.nc",
        fields="results/{experiment}/fields.nc",
        times="results/{experiment}/times/evaluate.json",
    log:
        "results/logs/{experiment}/evaluate_sweep.log",
    benchmark:
        "results/benchmarks/{experiment}/evaluate_sweep.tsv"
    wildcard_constraints:
        experiment=SWEEPS,
    conda:
        ENVIRONMENT
    threads: plan.threads
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
        planned_mb=plan.mem_mb,
    params:
        command=limited_command,
        settings=plan.settings("evaluate_sweep"),
        code=plan.code("evaluate_sweep"),
    shell:
        f"{JOB} evaluate_sweep {FILES} {SETTINGS}"


rule plot_sweep:
    input:
        results=lambda wildcards: plan.plotted(wildcards.experiment),
        times=lambda wildcards: plan.times([wildcards.experiment]),
        runs=lambda wildcards: plan.runs(wildcards.experiment, "train", "json"),
        draws=lambda wildcards: plan.draws(wildcards.experiment, "json"),
    output:
        figures=report(
            directory("results/figures/{experiment}"),
            patterns=["{figure}.png"],
            category="{experiment}",
        ),
    log:
        "results/logs/{experiment}/plot_sweep.log",
    benchmark:
        "results/benchmarks/{experiment}/plot_sweep.tsv"
    wildcard_constraints:
        experiment=SWEEPS,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: 1000 * attempt,
        runtime=lambda wildcards, attempt: 10 * attempt,
    params:
        command=command,
        code=plan.code("plot_sweep"),
    shell:
        f"{JOB} plot_sweep {FILES}"
