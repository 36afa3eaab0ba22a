"""What a model says of itself."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import field, undoubted, waves

import xdmd
from xdmd.cli.command import main
from xdmd.data.find_clock import read_clock
from xdmd.model.description import as_html, selection_rows
from xdmd.model.details import details
from xdmd.model.model import parts_of


def words(model):
    return " ".join(str(model).split())


@pytest.mark.parametrize(
    ("times", "units", "steps", "text"),
    [
        (pd.date_range("2020", periods=9, freq="h"), "", 1, "1 hour"),
        (pd.date_range("2020", periods=9, freq="h"), "", 36, "36 hours"),
        (pd.date_range("2020", periods=9, freq="h"), "", 12.42, "12.42 hours"),
        (pd.date_range("2020", periods=9, freq="30min"), "", 336, "7 days"),
        (pd.date_range("2020", periods=9, freq="D"), "", 365.2425, "1 year"),
        (pd.date_range("2020", periods=9, freq="MS"), "", 18, "18 months"),
        (pd.date_range("2020", periods=9, freq="MS"), "", 43.2, "3.6 years"),
        (np.arange(9) / 24, "days since 2000-01-01", 1, "1 hour"),
        (np.arange(9) * 0.05, "s", 1, "0.05 s"),
        (np.arange(9) * 60.0, "", 1, "60"),
    ],
)
def test_a_length_of_time_is_in_natural_units(times, units, steps, text):
    attrs = {"units": units}
    clock, _ = read_clock(np.asarray(times), attrs)
    assert type(clock)(**vars(clock) | {"attrs": attrs}).span(steps) == text


def test_a_model_tells_its_step_its_period_and_its_error_beside_a_baseline():
    hours = np.arange(120)
    values = np.sin(hours * np.pi / 12)[:, None] * [1, 2, 3]
    values += 0.1 * np.random.default_rng(0).standard_normal(values.shape)
    times = pd.date_range("2020", periods=120, freq="h")
    data = xr.DataArray(values, {"time": times}, ["time", "x"], attrs={"units": "K"})
    with undoubted():
        model = xdmd.fit(data, periods=[1], horizon=6)
    table, text = model.selection, words(model)
    ours = table.error[table.chosen].item()
    gain = 1 - ours / table.error[table.method.isin(["persistence", "mean"])].min()
    assert "step: 1 hour " in text and "1 day (24 steps)" in text and "(6 hours)" in text
    assert f"RMS error {ours:#.2g} K, {gain:.0%} better than" in text
    assert all(doubt in text for doubt in model.diagnostics)
    assert "before its modes were changed" in words(xdmd.fit(field(), "dmd").select([0]))
    with undoubted():
        assert " K," not in words(xdmd.fit(100 * data, "dmd", 1, scale=True))


def test_the_selection_shows_the_columns_that_tell_rows_apart():
    table = pd.DataFrame(
        {
            "method": ["a", "a", "b", "mean"],
            "rank": 3,
            "terms": ["a trend", "", "", ""],
            "error": [1.0, 2, 3, 4],
            "chosen": [False, True, False, False],
        }
    )
    assert selection_rows(table, most=1) == [
        ["method", "terms", "RMS error", ""],
        ["a", "a trend", "1", ""],
        ["a", "", "2", "chosen"],
        ["mean", "", "4", ""],
    ]


def test_a_notebook_shows_users_text_as_text():
    name = "<script>&$x$"
    model = xdmd.fit(field(name=name), "dmd")
    tags, texts = set(), []

    class Page(HTMLParser):
        def handle_starttag(self, tag, attrs):
            tags.add(tag)

        def handle_data(self, data):
            texts.append(data)

    Page().feed(as_html(model, parts_of(model)))
    assert name in "".join(texts) and "persistence" in texts and "script" not in tags
    assert all(text.count("$") < 2 for text in texts)


@pytest.mark.parametrize("quiet", [False, True])
def test_the_command_says_a_doubt_once(quiet, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", 5 + waves(30, 9))
    info = "info m.nc -o modes.nc -q --plots plots" if quiet else "info m.nc -o modes.nc"
    for line in "fit a.npy --variant xdmd -o m.nc", info:
        assert main(line.split()) == 0
        assert " ".join("".join(capsys.readouterr()).split()).count("not identifiable") == 1


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (xr.Variable("time", np.arange(24) / 24, {"units": "days"}), "2 hours ahead: RMS error"),
        (xr.Variable("time", np.arange(24) / 20, {"units": "s"}), "0.1 s ahead"),
        (pd.bdate_range("2024", periods=24), "2 business days ahead"),
    ],
)
def test_a_backtest_counts_its_leads_in_natural_units(times, start):
    with undoubted():
        result = xdmd.backtest(field().assign_coords(time=times), 2, 1, variant="dmd")
    assert result.attrs["headline"].startswith(start)


@pytest.mark.filterwarnings("ignore::xdmd.ModelWarning")
def test_many_variables_are_told_in_few_words():
    values = waves(12, 40)
    gauges = {f"g{n}": ("time", values[:, n]) for n in range(30)}
    fields = {"u": (("time", "x"), values[:, 30:35]), "v": (("time", "x"), values[:, 35:])}
    text = words(xdmd.fit(xr.Dataset(fields | gauges), "dmd"))
    assert "state: u and v, each (x: 5); g0, g1, " in text and " g10, 19 more step:" in text


@pytest.mark.filterwarnings("ignore::xdmd.ModelWarning")
def test_persistence_lists_no_modes():
    walk = np.random.default_rng(0).standard_normal((40, 60)).cumsum(axis=0)
    model = xdmd.fit(walk, horizon=1)
    assert model.method == "persistence" and "leading modes" not in details(model)
