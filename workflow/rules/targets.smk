from xdmd.pipeline.config import STAGES

# Each stage and each experiment can be asked for by name.
TARGETS = {stage: plan.stage_files(stage) for stage in STAGES}
TARGETS |= {name: [f"results/{name}/report.html"] for name in plan.experiments}

for target, files in TARGETS.items():

    rule:
        name:
            target
        input:
            files,
