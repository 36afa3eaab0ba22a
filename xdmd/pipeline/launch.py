"""`xdmd run`: Snakemake on the packaged workflow, in the current folder."""

import os
import sys
from pathlib import Path

from xdmd.pipeline import SNAKEFILE, WORKFLOW
from xdmd.pipeline.config_file import read_yaml
from xdmd.pipeline.deployment import stored_yaml

_HELP = """usage: xdmd run [TARGET ...] [--configfile FILE] [--cores N] [other snakemake options]

Run the packaged workflow in this folder, writing into results/. Without a config it reproduces
the paper. A TARGET is an experiment, or one of the stages simulate, compress, fit, evaluate,
figures and report.

  --configfile FILE   your experiments; UTF-8 or UTF-16
  --cores N           how many cores to use (default: all)
  --profile slurm     submit the jobs to Slurm with the packaged profile
  --dry-run           only list the jobs

For the other options, see snakemake --help."""


def snakemake_arguments(words: list[str]) -> list[str]:
    option = ""
    arguments: list[str] = []
    split = ("--configfile=", "--configfiles=", "--profile=")
    for word in (part for w in words for part in (w.split("=", 1) if w.startswith(split) else [w])):
        if word.startswith("-"):
            option = word
        elif option in ("--configfile", "--configfiles"):
            if arguments[-1] != option and not os.path.isfile(word):  # a target, after the files
                arguments.insert(0, word)
                continue
            # Snakemake reads a config before the Snakefile can, and only if it is sound UTF-8.
            word = stored_yaml(read_yaml(Path(word)))
        elif option == "--profile" and word == "slurm" and not os.path.isdir(word):
            word = str(WORKFLOW / "workflow/profiles/slurm")
        arguments.append(word)
    if not any(w.startswith(("-c", "--cores", "-j", "--jobs", "--profile")) for w in words):
        arguments = ["--cores", "all", *arguments]
    return ["--snakefile", SNAKEFILE, *arguments]


def run(words: list[str]) -> int:
    if {"-h", "--help"} & set(words):
        print(_HELP)
        return 0
    os.execv(sys.executable, [sys.executable, "-P", "-m", "snakemake", *snakemake_arguments(words)])
