rule plot_experiment:
    input:
        results=lambda wildcards: plan.plotted(wildcards.experiment),
    output:
        figures=report(
            directory("results/figures/{experiment}"),
            patterns=["{figure}.png"],
            category="{experiment}",
        ),
    log:
        "results/logs/{experiment}/plot_experiment.log",
    benchmark:
        "results/benchmarks/{experiment}/plot_experiment.tsv"
    wildcard_constraints:
        experiment=plan.pattern("evolution", "ensemble", "noise", "data", "inversion"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: 1000 * attempt,
        runtime=lambda wildcards, attempt: 10 * attempt,
    params:
        command=command,
        code=plan.code("plot_experiment"),
    shell:
        f"{JOB} plot_experiment {FILES}"


rule plot_overview:
    input:
        summary=rules.summarise_results.output.summary,
    output:
        png=report("results/figures/overview.png", category="Overview"),
        pdf="results/figures/overview.pdf",
    log:
        "results/logs/plot_overview.log",
    benchmark:
        "results/benchmarks/plot_overview.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: 1000 * attempt,
        runtime=lambda wildcards, attempt: 10 * attempt,
    params:
        command=command,
        code=plan.code("plot_overview"),
    shell:
        f"{JOB} plot_overview {FILES}"
