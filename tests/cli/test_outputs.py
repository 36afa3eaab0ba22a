"""A file holds what its suffix names, or the command refuses before it starts to work."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import close, field, undoubted

import xdmd
from xdmd.cli import outputs
from xdmd.cli.command import main
from xdmd.io.formats import FORMATS
from xdmd.io.writers.outputs import Result
from xdmd.io.writers.table import write_table
from xdmd.options import Options


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("words", "refused", "advice"),
    [
        ("fit junk.nc -o", ".csv .pkl .json .gif", "in .nc"),
        ("forecast junk.nc -n 1 -o", ".json .zarr .xlsx .vtu .NPY .csv.gz .html", ".csv, .pvd"),
        ("info junk.nc -o", ".png .gif .mat", ".pvd or .xdmf"),
        ("backtest junk.nc --horizon 1 -o", ".pvd .gif .json", "in .nc or .csv"),
        ("backtest junk.nc --horizon 1 --report", ".pdf .nc .md", "in .html"),
    ],
)
def test_another_format_is_refused_before_the_input_is_read(
    words, refused, advice, tmp_path, capsys
):
    (tmp_path / "junk.nc").write_text("junk")
    for suffix in refused.split():
        assert main([*words.split(), f"out{suffix}"]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert f"cannot write out{suffix}" in line and advice in line
    assert [path.name for path in tmp_path.iterdir()] == ["junk.nc"]


def test_no_suffix_that_is_read_gets_another_format():
    for suffix in {suffix for kind in FORMATS for suffix in kind.suffixes}:
        if suffix not in outputs.NETCDF.suffixes:
            with pytest.raises(xdmd.InputError, match="end the name in"):
                outputs.writer_for(f"a{suffix}", outputs.MODEL)


def test_a_missing_extra_is_named_before_the_work(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert main(["forecast", "absent.nc", "-n", "1", "-o", "f.xdmf"]) == 1
    assert "xdmd[xdmf]" in capsys.readouterr().err


def test_netcdf_serves_hdf5_and_names_of_no_format():
    xdmd.fit(field()[:20], "dmd").save("model")
    for name in "f", "f.v2", "f.h5":
        assert main(["forecast", "model", "-n", "4", "-qo", name]) == 0
        close(xdmd.open_snapshots(name)["u"], field()[20:])


def test_a_backtest_is_a_table_with_a_row_for_each_method_and_lead():
    u = field(times=pd.date_range("2024", periods=24, freq="6h"))
    u += 0.1 * np.random.default_rng(0).standard_normal(u.shape)
    data = xr.Dataset({"u": u, "v": u**2})
    data.to_netcdf("a.nc")
    words = "backtest a.nc --horizon 3 --origins 2 --variant dmd --rank 4 -qo s.csv"
    assert main(words.split()) == 0
    with undoubted():
        result = xdmd.backtest(data, 3, 2, variant="dmd", rank=4)
    table = pd.read_csv("s.csv")
    assert list(table) == [
        "method",
        "lead",
        "lead_time (hours)",
        "rmse",
        "u_rmse",
        "v_rmse",
        "coverage",
    ]
    assert table["lead_time (hours)"].tolist() == [6, 12, 18] * result.sizes["method"]
    for row in table.itertuples():
        scores = result.sel({"method": row.method, "lead": row.lead})
        close([row.rmse, row.v_rmse], [scores["rmse"], scores["field_rmse"].sel(field="v")], 1e-6)
        assert np.isnan(row.coverage) == (row.method != "xdmd")


def test_a_field_without_steps_is_a_row_for_each_point(tmp_path):
    still = field().isel(time=0, drop=True).to_dataset()
    write_table(Result(still, ["u"]), tmp_path / "a.csv", Options().budget)
    close(pd.read_csv("a.csv").set_index(["lat", "lon"]).to_xarray()["u"], still["u"])
