from xdmd.pipeline.plan import job_function

ENVIRONMENT = str(Path(workflow.basedir) / "environment.yml")
FITTED = plan.pattern("evolution", "ensemble", "noise", "data")

# The path of Python stays out of the rules, so that moving an environment reruns nothing.
# What reruns a job is its `params`: its slice of the config, and a hash of its code.
shell.prefix(f"set -euo pipefail; {job_function()}")
OUTPUTS = "--output {output:q} --log {log:q} --threads {threads}"
FILES = f"--input {{input:q}} {OUTPUTS}"
SETTINGS = "--settings {params.settings:q}"
LIMITS = "{resources.limits}"


wildcard_constraints:
    experiment="[^/]+",
    block="[0-9]+",
