"""`xdmd run`: Snakemake on the packaged workflow, in the current folder."""

import hashlib
import os
import sys
from pathlib import Path

import yaml

from xdmd.pipeline.config_file import read_yaml
from xdmd.runtime.atomic import atomic

_HELP = """usage: xdmd run [TARGET ...] [--configfile FILE] [--cores N] [other snakemake options]

Run the packaged workflow in this folder, writing into results/. Without a config it reproduces
the paper. A TARGET is an experiment, or one of the stages simulate, compress, fit, evaluate,
figures and report.

  --configfile FILE   your experiments; UTF-8 or UTF-16
  --cores N           how many cores to use (default: all)
  --profile slurm     submit the jobs to Slurm with the packaged profile
  --dry-run           only list the jobs

For the other options, see snakemake --help."""


def workflow_folder() -> Path:
    """Where the Snakefile is: inside an installed package, or beside a checkout's."""
    package = Path(__file__).parents[1]
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parent


def _clean_copy(path: str) -> str:
    """Snakemake reads a config before the Snakefile can, and only if it is sound UTF-8."""
    text = yaml.safe_dump(read_yaml(Path(path)), sort_keys=False)
    copy = Path(".snakemake/xdmd-configs", hashlib.sha256(text.encode()).hexdigest()[:16] + ".yaml")
    copy.parent.mkdir(parents=True, exist_ok=True)
    if not copy.exists():
        with atomic(copy) as partial:
            partial.write_text(text)
    return str(copy.absolute())


def snakemake_arguments(words: list[str]) -> list[str]:
    folder, option = workflow_folder(), ""
    arguments: list[str] = []
    split = ("--configfile=", "--configfiles=", "--profile=")
    for word in (part for w in words for part in (w.split("=", 1) if w.startswith(split) else [w])):
        if word.startswith("-"):
            option = word
        elif option in ("--configfile", "--configfiles"):
            if arguments[-1] != option and not os.path.isfile(word):  # a target, after the files
                arguments.insert(0, word)
                continue
            word = _clean_copy(word)
        elif option == "--profile" and word == "slurm" and not os.path.isdir(word):
            word = str(folder / "workflow/profiles/slurm")
        arguments.append(word)
    placed = any(w.startswith(("-c", "--cores", "-j", "--jobs", "--profile")) for w in words)
    return [
        "--snakefile",
        str(folder / "Snakefile"),
        *["--cores", "all"] * (not placed),
        *arguments,
    ]


def run(words: list[str]) -> int:
    if {"-h", "--help"} & set(words):
        print(_HELP)
        return 0
    os.execv(sys.executable, [sys.executable, "-P", "-m", "snakemake", *snakemake_arguments(words)])
