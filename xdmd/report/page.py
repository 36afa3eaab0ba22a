"""The pipeline's report and a backtest's page: each one HTML file with everything inside it."""

import base64
import io
import json
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from xdmd._version import __version__
from xdmd.evaluation.backtest import skill
from xdmd.evaluation.paper import claims, tables
from xdmd.evaluation.paper.dense import LITERAL, REORDERED
from xdmd.evaluation.paper.results import Result
from xdmd.model.description import selection_rows
from xdmd.report import gallery, style
from xdmd.report.conclusions import UNSEEN, conclusions
from xdmd.runtime.atomic import atomic

_OVERVIEW = (
    "Each marker is the median of |u − û| / |u| over a test's steps. A model that blew up is "
    "drawn at 300."
)


def _embedded(picture: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def _filled(template: str, **values: Any) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["label"] = style.label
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
    unseen = {key: row for key, row in table["rows"].items() if key[1] in UNSEEN}
    tested = {key[0] for key in unseen}
    rows = {key: row for key, row in table["rows"].items() if key in unseen or key[0] not in tested}
    return {
        "series": [name for name in table["series"] if not name.startswith(LITERAL)],
        "rows": rows,
    }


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
    selection = pd.DataFrame(models.get("auto", {}).get("selection"))
    return section | {
        "errors": _error_table([result]),
        "units": result.data["rmse"].attrs.get("units", ""),
        "models": models,
        "doubts": doubts,
        "candidates": selection_rows(selection) if len(selection) else [],
        "tried": len(selection),
    }


def _opening(sections: list[dict], overview: list, simulated: bool) -> list:
    """The one picture of the first screen, taken out of the list that it would be shown in."""
    places = [section["backtest_figures"] for section in sections]
    places = [overview, *places] if simulated else [*places, overview]
    for figures in (*places, *(section["figures"] for section in sections)):
        if figures:
            return [figures.pop(0)]
    return []


def render(results: dict[str, Result], figures: Path, overview: Path | None) -> str:
    simulated = {name: result for name, result in results.items() if result.data.attrs["equation"]}
    verdicts = claims.judge(simulated)
    tested = [claim for claim in verdicts if claim["measured"]]
    papers = [claim for claim in tested if claim["section"] != claims.OURS]
    sections = [_section(result, figures / name) for name, result in results.items()]
    summary = [(_embedded(overview.read_bytes()), _OVERVIEW)] if overview else []
    opening = _opening(sections, summary, bool(simulated))
    return _filled(
        "page.html.jinja",
        simulated=list(simulated),
        records=[name for name in results if name not in simulated],
        conclusions=conclusions(list(simulated.values()), papers),
        opening=opening,
        headline=_headline(list(results.values())),
        overview=summary,
        claims=papers,
        findings=[claim for claim in tested if claim["section"] == claims.OURS],
        ways=claims.WAYS,
        untested=sum(claim["section"] != claims.OURS for claim in verdicts) - len(papers),
        table_1=[row for result in results.values() for row in tables.table_1(result)],
        sections=sections,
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
