"""The command: xdmd fit, forecast, info and run."""

import argparse
import os
import shlex
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NoReturn

from xdmd._version import __version__
from xdmd.data.atomic import require_writable
from xdmd.data.paths import expand
from xdmd.errors import InputError, ModelWarning

_EXAMPLES = """examples:
  xdmd fit ocean/sst_*.nc --var sst --output model.nc
  xdmd forecast model.nc --steps 12 --output forecast.nc
  xdmd info model.nc --plots figures
  xdmd run --configfile my.yaml --cores 4
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xdmd: error: {message}; see {self.prog} --help\n")


def _rank(text: str) -> int | str | None:
    return int(text) if text.isdigit() else None if text.lower() == "none" else text


def _add_fit(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument
    add(
        "files", nargs="+", metavar="FILE", help="netCDF, Zarr, .npy or .mat; globs and folders too"
    )
    add("--output", "-o", required=True, metavar="MODEL", help="the model file to write")
    add(
        "--var",
        action="append",
        metavar="NAME",
        help="a variable to fit (default: all fields in time)",
    )
    add("--dim", help="the time dimension or coordinate; for .npy and .mat, the axis's number")
    add("--dt", type=float, help="the time step, for files without times")
    add("--variant", default="auto", help="auto (default), or the paper's dmd, gdmd, rdmd or xdmd")
    add(
        "--rank",
        type=_rank,
        help="an integer, or noise (default: chosen by auto; else all above rounding)",
    )
    add(
        "--rtol",
        type=float,
        help="in place of --rank, cut at this fraction of the largest singular value",
    )
    add("--delays", type=int, help="how many consecutive snapshots make up the state")
    add("--weights", metavar="NAME", help="a variable of cell areas, or coslat")
    add("--scale", action="store_true", help="let each variable count alike, whatever its units")
    add(
        "--missing",
        default="refuse",
        help="for values missing now and then: refuse (default), drop or interpolate",
    )
    add(
        "--input", action="append", metavar="NAME", help="a variable that is a known forcing signal"
    )
    add(
        "--inputs",
        nargs="+",
        metavar="FILE",
        help="files with the signals, if FILE does not hold them",
    )


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="xdmd",
        description="Fit a linear surrogate with a source term to snapshots, and forecast with it.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"xdmd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    fit, forecast, info, _ = (
        commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in {
            "fit": "fit a model to files of snapshots",
            "forecast": "write the states that follow a model's training data",
            "info": "describe a model: its modes, what was tried, and any doubts",
            "run": "run the packaged Snakemake workflow in this folder",
        }.items()
    )
    _add_fit(fit)
    for command in forecast, info:
        command.add_argument("model", metavar="MODEL", help="a file that xdmd fit wrote")
    add = forecast.add_argument
    add("--steps", "-n", type=int, required=True, help="how many steps to forecast")
    add("--output", "-o", required=True, metavar="FILE", help="the netCDF file to write")
    add(
        "--interval",
        type=float,
        metavar="LEVEL",
        help="add bounds that hold with this chance, such as 0.9",
    )
    add("--inputs", nargs="+", metavar="FILE", help="files with the future forcing signals")
    info.add_argument(
        "--plots", metavar="FOLDER", help="draw the spectrum, modes and source into FOLDER"
    )
    info.add_argument(
        "--output", "-o", metavar="FILE", help="write the source, modes and spectrum as netCDF"
    )
    for command in fit, forecast, info:
        command.add_argument("--memory", metavar="SIZE", help="a bound on memory, such as 2GB")
        command.add_argument(
            "--quiet", "-q", action="store_true", help="print only warnings and errors"
        )
    for command in fit, forecast:
        command.add_argument(
            "--scheduler", metavar="ADDRESS", help="a dask.distributed scheduler to use"
        )
    return parser


def _protect(output: str, inputs: Iterable[str | Path]) -> None:
    """Refuse at once an output that cannot be written, or that would replace an input."""
    target = require_writable(output)
    for path in map(Path, inputs):
        same = target.exists() and path.exists() and target.samefile(path)
        if same or path.resolve() in target.resolve().parents:
            raise InputError(
                f"the output {output} would overwrite the input {path}; choose another name"
            )


@contextmanager
def _working(arguments: argparse.Namespace) -> Iterator[None]:
    from xdmd.core.scheduling import connect
    from xdmd.progress import Progress

    with connect(arguments.scheduler), nullcontext() if arguments.quiet else Progress():
        yield


def _fit(arguments: argparse.Namespace) -> None:
    files = expand(arguments.files)
    _protect(arguments.output, [*files, *(expand(arguments.inputs) if arguments.inputs else ())])
    from xdmd import fit, open_snapshots

    names = (
        "variant",
        "rank",
        "dim",
        "rtol",
        "delays",
        "weights",
        "scale",
        "missing",
        "dt",
        "memory",
    )
    options = {name: getattr(arguments, name) for name in names}
    inputs = (
        open_snapshots(arguments.inputs, arguments.input) if arguments.inputs else arguments.input
    )
    with _working(arguments):
        model = fit(files, variables=arguments.var, inputs=inputs, **options)
        model.save(arguments.output)
    if not arguments.quiet:
        print(f"{model!r}\nWrote {arguments.output}")


def _forecast(arguments: argparse.Namespace) -> None:
    _protect(
        arguments.output, [arguments.model, *(expand(arguments.inputs) if arguments.inputs else ())]
    )
    from xdmd import exports, load, open_snapshots
    from xdmd.data.writer import write

    with _working(arguments):
        model = load(arguments.model, memory=arguments.memory)
        inputs = open_snapshots(arguments.inputs) if arguments.inputs else None
        forecast = exports.forecast(model, arguments.steps, arguments.interval, inputs)
        write(forecast, arguments.output, shlex.join(arguments.words))
    if not arguments.quiet:
        print(f"Wrote {arguments.output}")


def _info(arguments: argparse.Namespace) -> None:
    from xdmd import exports, load
    from xdmd.data.writer import write
    from xdmd.description import details

    if arguments.output:
        _protect(arguments.output, [arguments.model])
    model = load(arguments.model, memory=arguments.memory)
    if not arguments.quiet:
        print(details(model))
    if arguments.output:
        write(exports.analysis(model), arguments.output, shlex.join(arguments.words))
    if arguments.plots:
        import matplotlib

        matplotlib.use("agg")
        from xdmd import plot

        Path(arguments.plots).mkdir(parents=True, exist_ok=True)
        for name in plot.__all__ if len(model.eigenvalues) else ["source"]:
            path = Path(arguments.plots) / f"{name}.png"
            _protect(str(path), [arguments.model])
            getattr(plot, name)(model).savefig(path, dpi=150)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"xdmd: warning: {_one_line(message)}", file=sys.stderr)


def _one_line(message: object) -> str:
    return " ".join(str(message).splitlines())


def main(words: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if words is None else words)
    try:
        if words[:1] == ["run"]:
            from xdmd.pipeline.launch import run

            return run(words[1:])
        arguments = _parser().parse_args(words, argparse.Namespace(words=words))
        with warnings.catch_warnings():
            warnings.simplefilter("default", ModelWarning)
            warnings.showwarning = _show_warning
            {"fit": _fit, "forecast": _forecast, "info": _info}[arguments.command](arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError, MemoryError) as error:
        print(f"xdmd: error: {_one_line(error) or 'out of memory; set --memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
