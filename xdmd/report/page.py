"""The report: one HTML page with everything inside it."""

import base64
import json
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from xdmd._version import __version__
from xdmd.evaluation import claims, tables
from xdmd.evaluation.results import Result

_SHOWN_CANDIDATES = 8


def _embedded(path: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()


def _error_table(results: list[Result]) -> dict[str, Any]:
    """A row for each experiment, mode and case, and a column for each series."""
    rows: dict[tuple, dict] = {}
    for row in (row for result in results for row in tables.summary(result)):
        rows.setdefault((row["experiment"], row["mode"], row["case"]), {})[row["variant"]] = row
    return {
        "series": list(dict.fromkeys(name for row in rows.values() for name in row)),
        "rows": rows,
    }


def _headline(results: list[Result]) -> dict[str, Any]:
    """The tests on unseen data; for an experiment without any, those that it has."""
    table = _error_table(results)
    unseen = {
        k: v for k, v in table["rows"].items() if k[1] in ("extrapolation", "generalizability")
    }
    tested = {key[0] for key in unseen}
    rows = {key: row for key, row in table["rows"].items() if key in unseen or key[0] not in tested}
    return {
        "series": [name for name in table["series"] if not name.startswith("dense_")],
        "rows": rows,
    }


def _candidates(table: dict[str, list]) -> list[dict]:
    rows = [dict(zip(table, values, strict=True)) for values in zip(*table.values(), strict=True)]
    return [
        row
        for place, row in enumerate(rows)
        if place < _SHOWN_CANDIDATES or row["chosen"] or row["method"] in ("persistence", "mean")
    ]


def _section(result: Result, folder: Path) -> dict[str, Any]:
    captions = json.loads((folder / "captions.json").read_text(encoding="utf-8"))
    settings = (
        {"noise": result.info("noise")} | result.info("parameters") | result.info("evaluation")
    )
    section = {
        "name": result.name,
        "title": result.data.attrs.get("title", ""),
        "equation": result.data.attrs.get("equation", ""),
        "settings": {key: value for key, value in settings.items() if value not in (None, {}, [])},
        "measured": result.info("measured"),
        "figures": [(_embedded(folder / f"{name}.png"), text) for name, text in captions.items()],
    }
    if result.is_inversion:
        return section | {"inversion": tables.inversion(result)}
    models, doubts = result.info("models"), {}  # type: ignore[var-annotated]
    for name, model in models.items():
        for text in model["diagnostics"]:
            doubts.setdefault(text, []).append(name)
    selection = models.get("auto", {}).get("selection", {"method": []})
    return section | {
        "errors": _error_table([result]),
        "units": result.data["rmse"].attrs.get("units", ""),
        "models": models,
        "doubts": doubts,
        "candidates": _candidates(selection),
        "tried": len(selection["method"]) - 2,
    }


def render(results: dict[str, Result], figures: Path, overview: Path | None) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    simulated = {name: result for name, result in results.items() if result.data.attrs["equation"]}
    verdicts = claims.judge(simulated)
    return environment.get_template("page.html.jinja").render(
        version=__version__,
        headline=_headline(list(results.values())),
        overview=overview and _embedded(overview),
        claims=[claim for claim in verdicts if claim["checks"]],
        untested=sum(not claim["checks"] for claim in verdicts),
        table_1=[row for result in results.values() for row in tables.table_1(result)],
        sections=[_section(result, figures / name) for name, result in results.items()],
    )
