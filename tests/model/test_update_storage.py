"""What an update does to the basis and to the model file."""

import numpy as np
import pytest
import xarray as xr
from formats import cases
from support import ROOT, close, counted, waves
from updates import noisy, pumped, rows, same, tidy

import xdmd
from xdmd.cli.command import main
from xdmd.model.model import parts_of

pytestmark = pytest.mark.filterwarnings("ignore::xdmd.ModelWarning")


def test_a_basis_grows_by_what_is_new_and_no_more():
    first, second = waves(30, 50), waves(30, 50, seed=1)
    old = xdmd.fit(first[:20], "dmd")
    assert old.update(first[20:]).rank == 4
    assert old.update(second).rank == xdmd.fit(np.vstack([first[:20], second]), "dmd").rank == 8


def test_single_precision_adds_no_directions_of_rounding():
    data = (300 + waves(900, 50)).astype("f4")
    new = xdmd.fit(data[:20], "dmd").update(data[20:])
    assert new.rank == len(parts_of(new).basis.rows) == 5


@pytest.mark.parametrize("again", [True, False])
def test_a_basis_that_is_full_gives_up_its_weakest_directions(again, monkeypatch):
    data = waves(200, 300, noise=0.01)
    old = xdmd.fit(data[:30], "xdmd", 4)
    whole = old.update(data[30:], again)
    monkeypatch.setattr("xdmd.compression.extension._MOST_DIRECTIONS", 64)
    cut = old.update(data[30:], again)
    basis = parts_of(cut).basis.rows
    assert len(basis) <= 64 < len(parts_of(whole).basis.rows)
    close(basis @ basis.T, np.eye(len(basis)))
    same(cut, whole, 1e-3)


def test_a_basis_in_a_file_is_extended_and_the_old_data_are_not_read(tmp_path, monkeypatch):
    data = waves(50, 400, noise=0.01)
    lazy, reads = counted(data[:40], (10, -1))
    old = xdmd.fit(lazy, "xdmd", 4)
    old.save(tmp_path / "m.nc")
    reads.clear()
    expected = old.update(data[40:])
    monkeypatch.setattr("xdmd.runtime.memory.Budget.kept", 100_000)
    monkeypatch.setattr("xdmd.compression.extension._MOST_DIRECTIONS", 48)
    stored = xdmd.load(tmp_path / "m.nc")
    assert not isinstance(parts_of(stored).basis.rows, np.ndarray)
    stored.update(data[40:]).save(tmp_path / "m.nc")
    same(xdmd.load(tmp_path / "m.nc"), expected, 1e-3)
    assert not reads


def test_the_command_replaces_the_file_only_if_the_update_succeeds(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data, pump = pumped()
    xdmd.fit(data[:40], "xdmd", inputs=pump).save("m.nc")
    before = (tmp_path / "m.nc").read_bytes()
    pump.to_netcdf("pump.nc")
    data[:, :3].to_netcdf("other.nc")
    for step in 40, 41:
        data[step].to_netcdf(f"day_{step}.nc")
    data[42:].to_netcdf("rest.nc")
    flags = ["--inputs", "pump.nc", "-o", "m.nc"]
    assert main(["update", "m.nc", "other.nc", *flags]) == 1
    assert "another grid" in capsys.readouterr().err and (tmp_path / "m.nc").read_bytes() == before
    assert main(["update", "m.nc", "day_40.nc", "--no-refit", *flags]) == 0
    assert main(["update", "m.nc", "day_*.nc", *flags]) == 0
    assert main(["update", "m.nc", "rest.nc", *flags]) == 0
    same(xdmd.load("m.nc"), xdmd.fit(data, "xdmd", inputs=pump), inputs=pump)


@pytest.mark.parametrize("table", [tidy, lambda data: data.to_pandas().reset_index()])
def test_a_table_in_a_file_is_continued(table, tmp_path):
    for name, part in ("old", slice(40)), ("one", [40]), ("new", slice(41, 60)), ("all", slice(60)):
        table(noisy().assign_coords(x=list("abcdef"))[part]).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    new = xdmd.fit(tmp_path / "old.csv", "xdmd").update(tmp_path / "one.csv")
    same(new.update(tmp_path / "new.csv"), xdmd.fit(tmp_path / "all.csv", "xdmd"))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["delays", "inputs", "weights", "complex", "several", "auto"])
def test_an_old_file_is_updated_as_far_as_it_allows(name, version, tmp_path):
    old = xdmd.load(ROOT / f"tests/formats/version_{version}/{name}.xdmd")
    (data, options), pump = cases.CASES[name], cases.PUMP if name == "inputs" else None
    own = {"inputs": pump[40:45]} if name == "inputs" else {}
    newer = 1.01 * old.forecast(5, None if pump is None else pump[39:44])
    old.update(newer, refit=False, **own).save(tmp_path / "m.nc")
    start, future = (
        rows(newer, slice(-old.delays, None) if old.delays > 1 else -1),
        own.get("inputs"),
    )
    expected = rows(old.predict(start, 5, future), slice(1, None))
    xr.testing.assert_allclose(xdmd.load(tmp_path / "m.nc").forecast(5, future), expected)
    if version == 1:
        with pytest.raises(xdmd.InputError, match=r"version 1.*refit=False"):
            old.update(newer, **own)
    elif name not in ("auto", "several"):  # whose form and scales would be chosen anew
        options = options | ({"inputs": pump[:45]} if own else {})
        fresh = xdmd.fit(xr.concat([data(), newer], "time"), **options)
        same(old.update(newer, **own), fresh, 1e-7, future)


@pytest.mark.parametrize("variant", ["xdmd", "auto"])
def test_a_rank_above_the_noise_stays_once_the_basis_has_given_up_the_noise(variant, monkeypatch):
    monkeypatch.setattr("xdmd.compression.extension._MOST_DIRECTIONS", 64)
    data = waves(150, 200, noise=0.01)
    old = xdmd.fit(data[:50], variant, "noise", horizon=1, delays=1, periods=())
    assert old.update(data[50:]).rank == old.rank <= 5
