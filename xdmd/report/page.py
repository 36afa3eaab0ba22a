"""The pipeline's report and a backtest's page: each one HTML file with everything inside it."""

import base64
import io
import json
from collections import Counter
from pathlib import Path
from typing import Any

import xarray as xr
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from xdmd._version import __version__
from xdmd.evaluation.backtest import skill
from xdmd.evaluation.paper import claims, tables
from xdmd.evaluation.paper.dense import LITERAL, REORDERED
from xdmd.evaluation.paper.results import Result
from xdmd.report import gallery, style
from xdmd.runtime.atomic import atomic

_SHOWN_CANDIDATES = 8


def _embedded(picture: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def _filled(template: str, **values: Any) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template(template).render(version=__version__, **values)


def _error_table(results: list[Result]) -> dict[str, Any]:
    """A row for each experiment, mode and case, and a column for each series."""
    rows: dict[tuple, dict] = {}
    for row in (row for result in results for row in tables.summary(result)):
        if not row["variant"].startswith(REORDERED):  # these have a figure of their own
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
        "series": [name for name in table["series"] if not name.startswith(LITERAL)],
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
    figures: dict[bool, list] = {False: [], True: []}
    for name, text in captions.items():
        picture = _embedded((folder / f"{name}.png").read_bytes())
        figures[name.startswith(skill.BACKTEST)].append((picture, text))
    section = {
        "name": result.name,
        "title": result.data.attrs.get("title", ""),
        "equation": result.data.attrs.get("equation", ""),
        "settings": {key: value for key, value in settings.items() if value not in (None, {}, [])},
        "measured": result.info("measured"),
        "figures": figures[False],
        "backtest": result.info("backtest"),
        "backtest_figures": figures[True],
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
    simulated = {name: result for name, result in results.items() if result.data.attrs["equation"]}
    verdicts = claims.judge(simulated)
    tested = [claim for claim in verdicts if claim["measured"]]
    papers = [claim for claim in tested if claim["section"] != claims.OURS]
    return _filled(
        "page.html.jinja",
        headline=_headline(list(results.values())),
        overview=overview and _embedded(overview.read_bytes()),
        claims=papers,
        findings=[claim for claim in tested if claim["section"] == claims.OURS],
        tallies={way: Counter(claim[way] for claim in papers) for way in claims.WAYS},
        untested=sum(claim["section"] != claims.OURS for claim in verdicts) - len(papers),
        table_1=[row for result in results.values() for row in tables.table_1(result)],
        sections=[_section(result, figures / name) for name, result in results.items()],
    )


def write_backtest(result: xr.Dataset, files: list[Path], path: str) -> None:
    figures = []
    with style.styled():
        for _, text, figure in gallery.of_backtest(result):
            figure.savefig(picture := io.BytesIO(), format="png", dpi=style.DPI)
            figures.append((_embedded(picture.getvalue()), text))
    page = _filled("page.backtest.jinja", found=skill.digest(result), figures=figures, files=files)
    with atomic(path) as partial:
        partial.write_text(page, encoding="utf-8")
