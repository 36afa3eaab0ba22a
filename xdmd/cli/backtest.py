"""xdmd backtest"""

import argparse
from pathlib import Path

from xdmd.cli import outputs, shared
from xdmd.errors import InputError
from xdmd.io.paths import expand
from xdmd.options import Options

HELP = "refit at several origins, and score the forecasts beside simple baselines"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--origins", type=int, default=12, metavar="N", help="how many refits; 12 by default")
    add("--report", metavar="PAGE", help="an HTML page to write")
    outputs.add_flag(parser, "the scores", outputs.SCORES, required=False)
    shared.add_fit_flags(parser)
    shared.add_running_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.horizon is None:
        raise InputError("a backtest needs --horizon; give the steps that you mean to forecast")
    files = expand(arguments.files)
    inputs = [*files, *shared.input_files(arguments)]
    outputs.check(arguments.output, outputs.SCORES, inputs)
    outputs.check(arguments.report, outputs.PAGE, inputs)
    written = [path for path in (arguments.output, arguments.report) if path]
    if len({Path(path).resolve() for path in written}) < len(written):
        raise InputError("--output and --report name one file; give each its own")
    from xdmd.evaluation.backtest import skill
    from xdmd.evaluation.backtest.refits import backtest
    from xdmd.io.writers.outputs import Result
    from xdmd.model.details import aligned

    with shared.working(arguments):
        result = backtest(files, origins=arguments.origins, **shared.keywords(arguments))
    if not arguments.quiet:
        lines = aligned(skill.table(result))
        print(result.attrs["headline"], "", skill.legend(result), *lines, sep="\n")
    if arguments.output:
        as_table = outputs.writer_for(arguments.output, outputs.SCORES) is outputs.TABLE
        scores = skill.by_method_and_lead(result) if as_table else result
        budget = Options(memory=arguments.memory).budget
        outputs.write(Result(scores, list(scores), "method", "method"), arguments, budget)
    if arguments.report:
        from xdmd.report.page import write_backtest

        write_backtest(result, files, arguments.report)
    outputs.announce(arguments, *written)
