"""Give two billion to each flag that takes a whole number, in 4 GB. test_limits.py runs this."""

import argparse
import contextlib
import importlib
import io
import pkgutil
import resource

from support import field

from xdmd import cli
from xdmd.cli.command import main

#: A sound value for what a subcommand needs; any other is taken for a file of snapshots.
NEEDED = {"model": "model.nc", "output": "out.nc", "steps": "3", "horizon": "3"}


def flags_of(module):
    parser, flags = argparse.ArgumentParser(), []
    add = parser.add_argument
    parser.add_argument = lambda *names, **options: flags.append(add(*names, **options))
    module.add_flags(parser)
    return flags


def commands():
    for found in pkgutil.iter_modules(cli.__path__):
        module = importlib.import_module(f"xdmd.cli.{found.name}")
        flags = flags_of(module) if hasattr(module, "add_flags") else []
        words = [found.name]
        for flag in flags:
            if flag.required or not flag.option_strings or flag.dest == "horizon":
                words += [*flag.option_strings[:1], NEEDED.get(flag.dest, "u.nc")]
        for flag in flags:
            if flag.type is int or flag.dest == "rank":
                yield [*words, flag.option_strings[0], "2000000000"]


resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
field(40).to_netcdf("u.nc")
assert main(["fit", "u.nc", "--output", "model.nc", "--quiet"]) == 0
for words in commands():
    print(words[0], words[-2], flush=True)
    with contextlib.redirect_stderr(io.StringIO()) as said:
        refused = main(words)
    # The refusal must be of the count itself, and not that of an allocation that failed.
    assert not refused or words[-2].lstrip("-") in said.getvalue(), said.getvalue()
