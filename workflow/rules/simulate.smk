rule simulate_pde:
    output:
        snapshots="results/{experiment}/snapshots.nc",
        times="results/{experiment}/times/simulate.json",
    log:
        "results/logs/{experiment}/simulate_pde.log",
    benchmark:
        "results/benchmarks/{experiment}/simulate_pde.tsv"
    wildcard_constraints:
        experiment=plan.pattern("evolution"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
    params:
        command=command,
        settings=plan.settings("simulate_pde"),
        code=plan.code("simulate_pde"),
    shell:
        f"{JOB} simulate_pde {FILES} {SETTINGS}"


rule simulate_block:
    output:
        pairs=temp("results/{experiment}/blocks/{block}.nc"),
        times=temp("results/{experiment}/blocks/{block}.json"),
    log:
        "results/logs/{experiment}/simulate_block_{block}.log",
    benchmark:
        "results/benchmarks/{experiment}/simulate_block_{block}.tsv"
    wildcard_constraints:
        experiment=plan.pattern("ensemble"),
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
    params:
        command=command,
        settings=plan.settings("simulate_block"),
        code=plan.code("simulate_block"),
    shell:
        f"{JOB} simulate_block {FILES} {SETTINGS}"


rule gather_blocks:
    input:
        blocks=lambda wildcards: plan.blocks(wildcards.experiment, "nc"),
        times=lambda wildcards: plan.blocks(wildcards.experiment, "json"),
    output:
        snapshots="results/{experiment}/snapshots.nc",
        times="results/{experiment}/times/simulate.json",
    log:
        "results/logs/{experiment}/gather_blocks.log",
    benchmark:
        "results/benchmarks/{experiment}/gather_blocks.tsv"
    wildcard_constraints:
        experiment=plan.pattern("ensemble"),
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
    params:
        command=command,
        settings=plan.settings("gather_blocks"),
        code=plan.code("gather_blocks"),
    shell:
        f"{JOB} gather_blocks {FILES} {SETTINGS}"


rule add_noise:
    input:
        clean=lambda wildcards: plan.clean_snapshots(wildcards.experiment),
    output:
        snapshots="results/{experiment}/snapshots.nc",
        times="results/{experiment}/times/simulate.json",
    log:
        "results/logs/{experiment}/add_noise.log",
    benchmark:
        "results/benchmarks/{experiment}/add_noise.tsv"
    wildcard_constraints:
        experiment=plan.pattern("noise"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
        planned_mb=plan.mem_mb,
    params:
        command=limited_command,
        settings=plan.settings("add_noise"),
        code=plan.code("add_noise"),
    shell:
        f"{JOB} add_noise {FILES} {SETTINGS}"


rule ingest_data:
    input:
        made=made_data,
    output:
        snapshots="results/{experiment}/snapshots.nc",
        times="results/{experiment}/times/simulate.json",
    log:
        "results/logs/{experiment}/ingest_data.log",
    benchmark:
        "results/benchmarks/{experiment}/ingest_data.tsv"
    wildcard_constraints:
        experiment=plan.pattern("data"),
    conda:
        ENVIRONMENT
    threads: plan.threads
    resources:
        mem_mb=plan.mem_mb,
        runtime=plan.runtime,
        planned_mb=plan.mem_mb,
    params:
        command=limited_command,
        settings=plan.settings("ingest_data"),
        code=plan.code("ingest_data"),
    shell:
        f"{JOB} ingest_data {OUTPUTS} {SETTINGS}"
