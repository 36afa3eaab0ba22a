import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import close, field, sample

from xdmd.cli.command import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field()[:20].to_netcdf("été 1.nc")


def test_fit_info_and_forecast_on_a_real_record(capsys, tmp_path):
    assert main(["fit", sample("ostia_monthly.nc"), "--weights", "coslat", "-o", "m.nc"]) == 0
    assert main(["forecast", "m.nc", "--steps", "3", "--interval", "0.9", "-o", "f.nc"]) == 0
    assert main(["info", "m.nc", "--plots", "plots", "--output", "a.nc"]) == 0
    text = capsys.readouterr().out
    assert all(word in text for word in ("1 calendar month", "persistence", "not identifiable"))
    assert {path.stem for path in tmp_path.glob("plots/*.png")} == {
        "dynamics",
        "modes",
        "source",
        "spectrum",
    }

    forecast, name = xr.load_dataset("f.nc"), "surface_temperature"
    assert str(forecast["time"].values[0])[:13] == "2010-10-16T12"
    assert (forecast[f"{name}_lower"] < forecast[name]).sum() == forecast[name].count()
    assert xr.load_dataset("a.nc")[f"{name}_source"].attrs["units"] == "K days-1"
    for path in "f.nc", "a.nc":
        raw = xr.load_dataset(path, decode_cf=False)
        assert raw.attrs["Conventions"].startswith("CF-") and "xdmd" in raw.attrs["history"]
        assert not any("_FillValue" in raw[dim].attrs for dim in raw.dims)
        for variable in raw.variables.values():
            for key in ("bounds", "grid_mapping", "coordinates", "ancillary_variables"):
                assert set(variable.attrs.get(key, "").split()) <= set(raw.variables)


def test_inputs_from_the_same_file_or_another():
    pump = np.random.default_rng(0).standard_normal(30)
    level = [0.0]
    for rate in pump[:-1]:
        level.append(0.5 * level[-1] + 1 - 2 * rate)
    data = xr.Dataset({"h": ("time", level), "pump": ("time", pump)}, {"time": np.arange(30)})
    data.isel(time=slice(20)).to_netcdf("past.nc")
    data[["pump"]].to_netcdf("pump.nc")
    for words in ["--input", "pump"], ["--var", "h", "--inputs", "pump.nc"]:
        assert main(["fit", "past.nc", "-o", "m.nc", *words]) == 0
        assert main(["forecast", "m.nc", "-n", "10", "-o", "f.nc", "--inputs", "pump.nc"]) == 0
        close(xr.load_dataset("f.nc")["h"], level[20:])
        assert main(["forecast", "m.nc", "-n", "10", "-o", "f.nc"]) == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["fit", "été 1.nc", "-o", "./été 1.nc"], "would overwrite the input"),
        (["fit", "*.nc", "-o", "été 1.nc"], "would overwrite the input"),
        (["forecast", "été 1.nc", "-n", "1", "-o", "été 1.nc"], "would overwrite the input"),
        (["forecast", "été 1.nc", "-n", "1", "-o", "f.nc"], "not an xdmd model"),
        (["fit", "été 1.nc", "-o", "no/m.nc"], "cannot write"),
        (["fit", "été 1.nc", "-o", "m.nc", "--var", "v"], "'v' does not exist"),
        (["fit", "été 1.nc", "-o", "m.nc", "--rank", "-3"], "positive integer"),
        (["fit", "été 1.nc", "-o", "m.nc", "--memory", "lots"], "not a memory size"),
        (["run", "--configfile", "none.yaml"], "cannot read the config"),
    ],
)
def test_errors_are_one_line_and_lose_nothing(words, cause, capsys, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("xdmd: error:") and cause in line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_complex_data_go_through_files():
    (field() * (1 + 1j))[:20].to_netcdf("z.nc", engine="netcdf4", auto_complex=True)
    assert main(["fit", "z.nc", "-o", "m.nc"]) == 0
    assert main(["forecast", "m.nc", "-n", "4", "-o", "f.nc"]) == 0
    forecast = xr.load_dataset("f.nc")
    close(forecast["u_real"] + 1j * forecast["u_imag"], field()[20:] * (1 + 1j))


def test_the_library_loads_neither_matplotlib_nor_snakemake():
    code = "import sys, xdmd; xdmd.fit([1, 2, 4])"
    code += "; print({'matplotlib', 'snakemake'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
