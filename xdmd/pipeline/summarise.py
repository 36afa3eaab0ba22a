"""Gather the experiments' results into the summary, the claims and Table 1."""

import csv
from collections.abc import Sequence
from pathlib import Path

from xdmd.evaluation.paper import claims, tables
from xdmd.evaluation.paper.results import read_results
from xdmd.pipeline.job import Job
from xdmd.runtime.atomic import atomic


def _as_text(value: object) -> object:
    """Keep a spreadsheet from taking text for a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value


def write_csv(path: Path, columns: Sequence[str], rows: list[dict]) -> None:
    with atomic(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_as_text(row[column]) for column in columns] for row in rows)


def summarise_results(job: Job) -> None:
    results = read_results(job.inputs)
    summary, verdicts, table = job.outputs
    write_csv(summary, tables.SUMMARY, [row for r in results.values() for row in tables.summary(r)])
    write_csv(verdicts, (*claims.COLUMNS, *claims.CAVEATS), claims.judge(results))
    write_csv(table, tables.TABLE_1, [row for r in results.values() for row in tables.table_1(r)])
