"""What holds for every solver's format."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import solver_files
from solver_files import STEPS, TIMES, WRITERS, U
from support import close, undoubted, waves

import xdmd
from xdmd.io.paths import expand, sources


@pytest.fixture(scope="module", params=WRITERS, ids=lambda write: write.__name__)
def written(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("données 1")
    return folder, request.param(folder)


def files_in(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def scalar(data):
    field = data["u" if "u" in data else "head"].transpose("time", ...)
    return field.values.reshape(len(field), -1)


def test_values_and_times_are_read_lazily_and_nothing_is_left_behind(written):
    folder, path = written
    before = files_in(folder)
    data = xdmd.open_snapshots(path)
    assert all(field.chunks for field in data.values() if "time" in field.dims)
    close(scalar(pickle.loads(pickle.dumps(data))), U, 1e-7)
    if data["time"].dtype.kind == "M":
        assert (data["time"] == np.datetime64("2024-01-01T00") + np.arange(STEPS)).all()
    else:
        close(data["time"], TIMES)
    assert files_in(folder) == before == sorted(sources(path))
    assert expand(folder) == expand(path)


def test_a_saved_model_continues_the_series(written, tmp_path):
    with undoubted():
        xdmd.fit(written[1], "dmd", 4).save(tmp_path / "model.nc")
        close(scalar(xdmd.load(tmp_path / "model.nc").forecast(3)), waves(11, 55)[8:, :12], 1e-5)


def test_a_cut_file_gives_the_right_values_or_an_input_error(written):
    folder, path = written
    random = np.random.default_rng(0)
    for file in random.choice(files_in(folder), 8):
        whole = file.read_bytes()
        file.write_bytes(whole[: random.integers(len(whole))])
        try:
            with undoubted():
                data = xdmd.open_snapshots(path).compute()
            close(scalar(data), U[: data.sizes["time"]], 1e-7)
        except xdmd.InputError:
            pass
        finally:
            file.write_bytes(whole)


def test_changed_bytes_give_no_other_error(written):
    folder, path = written
    random = np.random.default_rng(1)
    for file in random.choice(files_in(folder), 6):
        whole = file.read_bytes()
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[random.integers(len(whole), size=3)] = random.integers(256, size=3)
        file.write_bytes(damaged.tobytes())
        try:
            with undoubted():
                assert xdmd.open_snapshots(path).compute().sizes["time"] <= STEPS + 3
        except xdmd.InputError:
            pass
        finally:
            file.write_bytes(whole)


@pytest.mark.parametrize(
    ("write", "last"),
    [
        (solver_files.pvd, "flow_7.vtu"),
        (solver_files.legacy, "flow_7.vtk"),
        (solver_files.openfoam, "2/v"),
        (solver_files.modflow, "flow.hds"),
        (solver_files.grib, "flow.grib"),
        (solver_files.paraview_csv, "flow_7.csv"),
    ],
)
def test_a_half_written_last_step_is_named(write, last, tmp_path):
    path, file = write(tmp_path), tmp_path / last
    file.write_bytes(file.read_bytes()[:-100])
    with pytest.raises(
        xdmd.InputError, match=f"the last step, .*{last.split('/')[0]}, is incomplete"
    ):
        xdmd.open_snapshots(path)


@pytest.mark.parametrize("name", ["pvd", "xdmf", "hdf5", "npz", "exodus", "modflow", "grib"])
def test_the_content_tells_where_the_suffix_does_not(name, tmp_path):
    path = getattr(solver_files, name)(tmp_path).rename(tmp_path / "results.out")
    close(scalar(xdmd.open_snapshots(path)), U, 1e-7)


@pytest.mark.parametrize("start", [b"\x7fELF\2\1\1\0", b"%PDF-1.4\n1 0 obj"])
def test_a_sound_file_of_another_format_is_not_called_damaged(start, tmp_path):
    (tmp_path / "other.bin").write_bytes(start)
    with pytest.raises(xdmd.InputError, match=r"no format that xdmd reads.*OpenFOAM") as error:
        xdmd.open_snapshots(tmp_path / "other.bin")
    assert "damaged" not in str(error.value)


@pytest.mark.parametrize(
    ("name", "modules", "extra"),
    [
        ("pvd", ["vtk", "vtkmodules"], "vtk"),
        ("xdmf", ["h5py"], "xdmf"),
        ("hdf5", ["h5py"], "hdf5"),
        ("grib", ["cfgrib"], "grib"),
    ],
)
def test_a_missing_reader_names_its_extra(name, modules, extra, tmp_path, monkeypatch):
    path = getattr(solver_files, name)(tmp_path)
    for module in modules:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(xdmd.InputError, match=rf"xdmd\[{extra}\].*pip install"):
        xdmd.open_snapshots(path)


def test_finding_the_files_loads_no_heavy_library(tmp_path):
    code = f"import sys, xdmd.io.paths as p; p.sources({str(solver_files.xdmf(tmp_path))!r})"
    code += "; print({'xarray', 'h5py', 'lxml', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
