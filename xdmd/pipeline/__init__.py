"""The config, and one function a stage, which the Snakemake rules call."""

from pathlib import Path

PACKAGE = Path(__file__).parents[1]
#: The workflow lies inside an installed package, and beside a clone's.
WORKFLOW = PACKAGE / "_workflow" if (PACKAGE / "_workflow").is_dir() else PACKAGE.parent
#: What a user's Snakefile names in a `module`.
SNAKEFILE = str(WORKFLOW / "Snakefile")
