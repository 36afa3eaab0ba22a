"""The config, and one function a stage, which the Snakemake rules call."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
#: The workflow lies inside an installed package, and beside a clone's.
WORKFLOW = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parent
#: What a user's Snakefile names in a `module`.
SNAKEFILE = str(WORKFLOW / "Snakefile")
