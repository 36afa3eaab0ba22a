rule write_report:
    input:
        results=plan.results(plan.reported),
        times=plan.times(plan.reported),
        figures=plan.stage_files("figures", plan.reported),
        overview=rules.plot_overview.output.png,
        tables=rules.summarise_results.output,
    output:
        page="results/report.html",
    log:
        "results/logs/write_report.log",
    benchmark:
        "results/benchmarks/write_report.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: 1000 * attempt,
        runtime=lambda wildcards, attempt: 10 * attempt,
    params:
        command=command,
        code=plan.code("write_report"),
    shell:
        f"{JOB} write_report {FILES}"


rule write_page:
    input:
        results=lambda wildcards: plan.results([wildcards.experiment]),
        times=lambda wildcards: plan.times([wildcards.experiment]),
        figures="results/figures/{experiment}",
    output:
        page="results/{experiment}/report.html",
    log:
        "results/logs/{experiment}/write_page.log",
    benchmark:
        "results/benchmarks/{experiment}/write_page.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: 1000 * attempt,
        runtime=lambda wildcards, attempt: 10 * attempt,
    params:
        command=command,
        code=plan.code("write_report"),
    shell:
        f"{JOB} write_report {FILES}"
