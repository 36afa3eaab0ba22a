"""xdmd backtest"""

import argparse
from pathlib import Path

from xdmd.cli import shared
from xdmd.errors import InputError
from xdmd.io.paths import expand

HELP = "refit at several origins, and score the forecasts beside simple baselines"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--origins", type=int, default=12, metavar="N", help="how many refits; 12 by default")
    add("--report", metavar="PAGE", help="an HTML page to write")
    add("--output", "-o", metavar="FILE", help="a netCDF file to write the scores to")
    shared.add_fit_flags(parser)
    shared.add_running_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.horizon is None:
        raise InputError("a backtest needs --horizon; give the steps that you mean to forecast")
    files = expand(arguments.files)
    outputs = [path for path in (arguments.output, arguments.report) if path]
    for output in outputs:
        shared.protect(output, [*files, *shared.input_files(arguments)])
    if len({Path(output).resolve() for output in outputs}) < len(outputs):
        raise InputError("--output and --report name one file; give each its own")
    from xdmd.evaluation.backtest import skill
    from xdmd.evaluation.backtest.refits import backtest
    from xdmd.io.writers.netcdf import write

    with shared.working(arguments):
        result = backtest(files, origins=arguments.origins, **shared.fit_arguments(arguments))
    if not arguments.quiet:
        rows = skill.table(result)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.rjust, row, widths)) for row in rows)
        print(result.attrs["headline"], "", skill.legend(result), *lines, sep="\n")
    if arguments.output:
        write(result, arguments.output, "backtest")
    if arguments.report:
        from xdmd.report.page import write_backtest

        write_backtest(result, files, arguments.report)
    if outputs and not arguments.quiet:
        print(f"Wrote {' and '.join(outputs)}")
