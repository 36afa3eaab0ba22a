from snakemake.settings.types import DeploymentMethod

from xdmd.pipeline.deployment import job_command, job_environment

ENVIRONMENT = job_environment(FOLDER / "environment.yml")
COMMAND = job_command(DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method)
FITTED = plan.pattern("evolution", "ensemble", "noise", "data")


# A job reruns when its `params` change: its slice of the config, and a hash of its code.
# Snakemake leaves out those that take `resources`, so neither Python's path nor a limit counts.
def command(wildcards, resources):
    return COMMAND


def limited_command(wildcards, resources):
    return f"{COMMAND} {plan.limits(wildcards, resources)}"


def made_data(wildcards):
    """A module's `prefix` is for our own files, and `local` keeps it from the user's."""
    return [local(path) for path in plan.files(wildcards.experiment).made]


JOB = "{params.command}"
OUTPUTS = "--output {output:q} --log {log:q} --threads {threads}"
FILES = f"--input {{input:q}} {OUTPUTS}"
SETTINGS = "--settings {params.settings:q}"


wildcard_constraints:
    experiment="[^/]+",
    run="[^/]+",
    block="[0-9]+",
