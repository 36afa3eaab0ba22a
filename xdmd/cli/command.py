"""Hand the command line to its subcommand, and put any failure into one line."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NoReturn

from xdmd._version import __version__
from xdmd.cli import backtest, fill, fit, forecast, info, simulate, source, update
from xdmd.errors import InputError, ModelWarning
from xdmd.runtime.signals import end_abruptly

_SUBCOMMANDS = {
    "fit": fit,
    "forecast": forecast,
    "simulate": simulate,
    "fill": fill,
    "backtest": backtest,
    "update": update,
    "info": info,
    "source": source,
}
_EXAMPLES = """examples:
  xdmd fit ocean/sst_*.nc --var sst --output model.nc
  xdmd forecast model.nc --steps 12 --output forecast.nc
  xdmd forecast model.nc --steps 12 --output forecast.gif
  xdmd update model.nc ocean/sst_latest.nc --output model.nc
  xdmd fill model.nc ocean/sst_*.nc --output filled.nc
  xdmd backtest ocean/sst_*.nc --horizon 12 --report skill.html
  xdmd info model.nc --plots figures
  xdmd source plate.xdmf --output source.pvd
  xdmd fit --parameters runs.csv --output model.nc
  xdmd simulate model.nc --parameters draws.csv --output runs.nc
  xdmd run --configfile my.yaml --cores 4
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xdmd: error: {message}; see {self.prog} --help\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="xdmd",
        description="Fit a linear surrogate with a source term to snapshots, and forecast with it.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"xdmd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _SUBCOMMANDS.items():
        subparser = commands.add_parser(
            name, help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.add_flags(subparser)
    commands.add_parser("run", help="run the packaged Snakemake workflow in this folder")
    return parser


def _show_once(said: set[str], message: Any, *_: Any, **__: Any) -> None:
    from xdmd.runtime.progress import say

    if str(message) not in said:
        said.add(str(message))
        say(f"xdmd: warning: {_one_line(message)}")


def _one_line(message: object) -> str:
    return " ".join(str(message).splitlines())


def main(words: Sequence[str] | None = None) -> int:
    if words is None:  # the process is the command's own
        end_abruptly()
    words = list(sys.argv[1:] if words is None else words)
    try:
        if words[:1] == ["run"]:
            from xdmd.pipeline.launch import run

            return run(words[1:])
        # `said` holds the doubts that the user has been told, so that none is told twice.
        arguments = _parser().parse_args(words, argparse.Namespace(words=words, said=set()))
        with warnings.catch_warnings():
            warnings.simplefilter("always", ModelWarning)
            warnings.showwarning = partial(_show_once, arguments.said)
            _SUBCOMMANDS[arguments.command].run(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError, MemoryError) as error:
        print(f"xdmd: error: {_one_line(error) or 'out of memory; set --memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
