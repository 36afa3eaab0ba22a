from xdmd.pipeline.plan import command

ENVIRONMENT = str(Path(workflow.basedir) / "environment.yml")
FITTED = plan.pattern("evolution", "ensemble", "noise", "data")
COMMAND = command()
OPTIONS = "--output {output:q} --log {log:q} --threads {threads}"
# A job reruns when its `params` change: its slice of the config, and a hash of its code.
JOB = "{COMMAND} {rule} --input {input:q} " + OPTIONS
STAGE = JOB + " --settings {params.settings:q}"
LIMITED = STAGE + " {resources.limits}"


wildcard_constraints:
    experiment="[^/]+",
    block="[0-9]+",
