"""Every way to give runs and their values names the same sweep."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_systems import miss, ring

import xdmd
from xdmd.cli.command import main
from xdmd.options import Options
from xdmd.surrogates.reading import read_sweep

KNOWN = [0.02, 0.005, 0.01]
RUNS = [ring(value, steps=12) for value in KNOWN]


def check(data, parameters, order=(0, 1, 2), **options):
    snapshots, space = read_sweep(data, Options(parameters=parameters, **options))
    assert space.names == ("kappa",)
    assert np.allclose(space.values[:, 0], [KNOWN[n] for n in order])
    assert np.allclose(snapshots.matrix.compute(), np.vstack([RUNS[n] for n in order]))
    grid = snapshots.layout.grid
    assert not {"kappa", "note"} & {*grid.variables, *grid.attrs, *snapshots.layout.fields[0].attrs}


@pytest.fixture
def folder(tmp_path):
    """A file for each run, a folder of two files for each, and tables of both."""
    folder = tmp_path / "sweep [1]"
    for number, (run, value) in enumerate(zip(RUNS, KNOWN, strict=True)):
        (folder / f"case_{number}").mkdir(parents=True)
        data = run.to_dataset().assign_attrs(kappa=value, note=f"run {number}")
        data.to_netcdf(folder / f"run_{number}.nc")
        for part, times in enumerate([slice(6), slice(6, None)]):
            data.isel(time=times).to_netcdf(folder / f"case_{number}" / f"part_{part}.nc")
    for name, form in ("files", "run_{}.nc"), ("folders", "case_{}"), ("globs", "case_{}/*.nc"):
        table = pd.DataFrame({"path": [form.format(n) for n in range(3)], "kappa": KNOWN})
        table[::-1].to_csv(folder / f"{name}.csv")
    (folder / "values.csv").write_text("kappa\n0.02\n0.005\n0.01\n")
    return folder


def test_runs_in_memory():
    values = {"kappa": KNOWN}
    check(RUNS, values)
    check(np.array(RUNS), pd.DataFrame(values | {"run": list("abc")}))
    check([run.values for run in RUNS], pd.Series(KNOWN, name="kappa"))
    check([run.assign_attrs(kappa=v) for run, v in zip(RUNS, KNOWN, strict=True)], "kappa")
    check([run.assign_coords(kappa=v) for run, v in zip(RUNS, KNOWN, strict=True)], ["kappa"])


def test_runs_along_a_dimension():
    check(xr.concat(RUNS, pd.Index(KNOWN, name="kappa")), "kappa")
    cases = xr.concat(RUNS, "case")
    check(cases.assign_coords(kappa=("case", KNOWN)), "kappa")
    check(cases.to_dataset().assign(kappa=("case", KNOWN)), "kappa")
    check(cases, {"kappa": KNOWN}, members="case")
    check(cases.rename(case="run"), {"kappa": KNOWN})


def test_runs_in_files(folder, monkeypatch):
    for name in "files", "folders", "globs":
        check(None, folder / f"{name}.csv", (2, 1, 0))
    check(folder / "files.csv", str(folder / "files.csv"), (2, 1, 0))
    check(sorted(folder.glob("run_*")), folder / "files.csv", (2, 1, 0))
    monkeypatch.chdir(folder)
    for data in "run_*.nc", "case_*", [f"case_{n}/*.nc" for n in range(3)]:
        check(data, "values.csv")
        check(data, "kappa")
    check([sorted(folder.glob(f"case_{n}/*")) for n in range(3)], {"kappa": KNOWN})
    with pytest.raises(xdmd.InputError, match=r"do not include .*run_2.nc"):
        check(["run_0.nc", "run_1.nc"], "files.csv")
    with pytest.raises(xdmd.InputError, match=r"run 0 holds kappa = 0.02, but is given 0.005"):
        check("run_*.nc", {"kappa": sorted(KNOWN)})


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"kappa": [1, 2]}, r"2 value\(s\) each, but there are 3 run"),
        ({"kappa": [1, 2, 3], "b": [1, 2]}, "kappa has 3, b has 2"),
        ({"kappa": [1, np.nan, 3]}, "'kappa' is nan for run 1"),
        ({"kappa": ["a", "b", "c"]}, "'kappa' is 'a' for run 0"),
        ({"kappa": [1, 1, 2]}, "3 or more different values.*there are 2"),
        ({"kappa": [1, 1, 1]}, "have the same kappa"),
        ({"x": [1, 2, 3]}, "'x' is a field or a coordinate"),
        ({"run": [1, 2, 3]}, "add a parameter"),
        ({}, "empty"),
        ([1, 2, 3], "give a dict"),
        ("kappa", "run 0 has no coordinate or attribute 'kappa'"),
        ("absent.csv", "there is no table"),
    ],
)
def test_wrong_values_are_refused(parameters, message):
    with pytest.raises(xdmd.InputError, match=message):
        xdmd.fit(RUNS, parameters=parameters)


def test_what_cannot_go_with_parameters_is_refused():
    with pytest.raises(xdmd.InputError, match="a, b change together"):
        xdmd.fit(RUNS + RUNS[:1], parameters={"a": [1, 2, 3, 4], "b": [2, 4, 6, 8]})
    with pytest.raises(xdmd.InputError, match="use the variant 'auto'"):
        xdmd.fit(RUNS, "xdmd", parameters={"kappa": KNOWN})
    with pytest.raises(xdmd.InputError, match="leave delays out"):
        xdmd.fit(RUNS, delays=2, parameters={"kappa": KNOWN})
    with pytest.raises(xdmd.InputError, match="held_out_error"):
        xdmd.backtest(RUNS, 2, parameters={"kappa": KNOWN})


def test_the_command_fits_a_table_and_simulates_another(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    assert main(["fit", "--parameters", "folders.csv", "-o", "model.nc"]) == 0
    assert main(["info", "model.nc"]) == 0
    assert capsys.readouterr().out.count("kappa from 0.005 to 0.02") == 2
    (folder / "new.csv").write_text("kappa\n0.007\n0.015\n")
    simulate = ["simulate", "model.nc", "--parameters", "new.csv", "-o"]
    truth = np.array([ring(value, steps=12, shift=0.2) for value in (0.007, 0.015)])
    ring(0.01, shift=0.2).to_netcdf("start.nc")
    assert main([*simulate, "runs.nc", "--initial", "start.nc"]) == 0
    with xr.open_dataset("runs.nc") as runs:
        assert runs["kappa"].values.tolist() == [0.007, 0.015]
        assert miss(runs["u"], truth) < 0.01
    assert main([*simulate, "runs.csv", "--steps", "2"]) == 0
    rows = pd.read_csv("runs.csv").query("run == 1")
    assert miss(rows.iloc[:, -1], ring(0.015, steps=2).values.ravel()) < 1e-3
    for words in [*simulate, "new.csv"], ["fit", "--parameters", "files.csv", "-o", "run_1.nc"]:
        assert main(words) == 1
        assert "would overwrite the input" in capsys.readouterr().err
