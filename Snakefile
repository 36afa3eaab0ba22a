"""xdmd: simulate or ingest -> compress -> fit -> evaluate -> figures -> report."""

import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

FOLDER = Path(workflow.current_basedir.get_path_or_uri(secret_free=True))

# A clone runs its own code, whether or not xdmd is installed.
if (FOLDER / "xdmd").is_dir():
    sys.path.insert(0, str(FOLDER))

from xdmd.pipeline.startup import start

# The defaults are config.yaml beside this file; --configfile and --config change them.
plan = start(workflow, config, FOLDER, alone=workflow.snakefile == workflow.main_snakefile)


report: "workflow/report.rst"


rule all:
    input:
        plan.stage_files("report"),


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/compress.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/evaluate.smk"
include: "workflow/rules/sweep.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/targets.smk"
