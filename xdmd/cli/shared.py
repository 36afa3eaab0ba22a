"""Flags and guards that several subcommands share."""

import argparse
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from xdmd.dynamics.variants import AUTO, PAPER_VARIANTS
from xdmd.io.paths import expand
from xdmd.options import OPTIONS, Options

if TYPE_CHECKING:
    import xarray as xr

    from xdmd.model.model import Model


def add_options(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    for name in names:
        flag: dict = dict(OPTIONS[name].flag, dest=name, default=getattr(Options(), name))
        parser.add_argument(flag.pop("name", f"--{name}"), help=OPTIONS[name].help, **flag)


def add_fit_flags(parser: argparse.ArgumentParser, files: str = "+") -> None:
    """The files, and all the arguments of `xdmd.fit` but the memory."""
    add = parser.add_argument
    add("files", nargs=files, metavar="FILE", help="files of snapshots; globs and folders too")
    add("--variant", default=AUTO, help=f"{AUTO} (default), or {', '.join(PAPER_VARIANTS)}")
    add_options(parser, [name for name in OPTIONS if name != "memory"])
    add_input_files(parser, "files with the signals, if FILE does not hold them")


def keywords(arguments: argparse.Namespace, names: Iterable[str] = ("variant", *OPTIONS)) -> dict:
    """The flags `names` as the arguments of a function; by default those of `xdmd.fit`."""
    options = {name: getattr(arguments, name) for name in names}
    if arguments.input_files:
        options["inputs"] = open_inputs(arguments)
    return options


def add_input_files(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument("--inputs", dest="input_files", nargs="+", metavar="FILE", help=text)


def input_files(arguments: argparse.Namespace) -> list[Path]:
    return expand(arguments.input_files) if arguments.input_files else []


def open_inputs(arguments: argparse.Namespace) -> "xr.Dataset | None":
    """The signals in the files of --inputs: those that --input names, or else all."""
    from xdmd.io.reader import open_snapshots

    if not arguments.input_files:
        return None
    return open_snapshots(arguments.input_files, getattr(arguments, "inputs", None))


def add_running_flags(parser: argparse.ArgumentParser, scheduler: bool = True) -> None:
    add = parser.add_argument
    add_options(parser, ["memory"])
    add("--quiet", "-q", action="store_true", help="print only warnings and errors")
    if scheduler:
        add("--scheduler", metavar="ADDRESS", help="a dask.distributed scheduler to use")


def show(model: "Model", arguments: argparse.Namespace) -> None:
    """Print the model, without the doubts that were just raised as warnings."""
    from xdmd.model.description import as_text
    from xdmd.model.model import parts_of

    if not arguments.quiet:
        print(as_text(model, parts_of(model), arguments.said))


@contextmanager
def working(arguments: argparse.Namespace) -> Iterator[None]:
    from xdmd.runtime.progress import Progress
    from xdmd.runtime.scheduling import connect

    with (
        nullcontext() if arguments.quiet else Progress(),
        connect(getattr(arguments, "scheduler", None)),
    ):
        yield
