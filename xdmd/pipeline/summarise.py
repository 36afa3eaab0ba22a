"""Gather the experiments' results into the summary, the claims and Table 1."""

import csv
from collections.abc import Sequence
from pathlib import Path

from xdmd.evaluation.paper import claims, tables
from xdmd.evaluation.paper.results import read_results
from xdmd.io.conventions.names import for_spreadsheet
from xdmd.pipeline.job import Job
from xdmd.runtime.atomic import atomic


def write_csv(path: Path, columns: Sequence[str], rows: list[dict]) -> None:
    with atomic(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for row in rows:
            cells = (row[column] for column in columns)
            writer.writerow(for_spreadsheet(c) if isinstance(c, str) else c for c in cells)


def summarise_results(job: Job) -> None:
    results = read_results(job.inputs)
    summary, verdicts, table = job.outputs
    write_csv(summary, tables.SUMMARY, [row for r in results.values() for row in tables.summary(r)])
    write_csv(verdicts, (*claims.COLUMNS, *claims.CAVEATS), claims.judge(results))
    write_csv(table, tables.TABLE_1, [row for r in results.values() for row in tables.table_1(r)])
