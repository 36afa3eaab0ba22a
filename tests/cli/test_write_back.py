"""What the command writes for viewers and spreadsheets, read again by other readers."""

import csv
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import solver_files as files
from support import close, field, waves
from vtkmodules import vtkFiltersVerdict, vtkIOXdmf2, vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy

import xdmd
from xdmd.cli.command import main
from xdmd.io.readers.openfoam import case as openfoam

FUTURE = waves(11, 55)[8:]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(path, output):
    assert main(["fit", str(path), "--variant", "dmd", "--rank", "4", "-qo", "m.nc"]) == 0
    assert main(["forecast", "m.nc", "-n", "3", "-qo", output]) == 0


def viewed(path):
    """Each step's time and dataset, by ParaView's own readers."""
    if path.endswith(".pvd"):
        for entry in ElementTree.parse(path).iter("DataSet"):
            reader = vtkIOXML.vtkXMLUnstructuredGridReader()
            reader.SetFileName(entry.get("file"))
            reader.Update()
            yield float(entry.get("timestep")), reader.GetOutput()
        return
    for entry in ElementTree.parse(path).iter("Time"):
        reader = vtkIOXdmf2.vtkXdmfReader()
        reader.SetFileName(path)
        reader.UpdateTimeStep(time := float(entry.get("Value")))
        yield time, reader.GetOutputDataObject(0)


def values(data, name):
    return vtk_to_numpy(data.GetPointData().GetArray(name) or data.GetCellData().GetArray(name))


def sizes(data, kind):
    measure = vtkFiltersVerdict.vtkCellSizeFilter()
    measure.SetInputData(data)
    measure.Update()
    return values(measure.GetOutput(), kind)


@pytest.mark.parametrize("suffix", [".pvd", ".xdmf"])
def test_a_forecast_and_the_modes_on_a_mesh(suffix, tmp_path):
    run(files.pvd(tmp_path), f"f & g{suffix}")
    times, steps = zip(*viewed(f"f & g{suffix}"), strict=True)
    assert times == (2.25, 2.5, 2.75)
    close([np.hstack([values(s, n).ravel() for n in "uvc"]) for s in steps], FUTURE)
    close(sizes(steps[0], "Area"), [0.5, 0.5, 1, 1, 1, 1, 1])
    close(xdmd.open_snapshots(f"f & g{suffix}")["c"], FUTURE[:, 48:])
    assert main(["info", "m.nc", "-qo", f"modes{suffix}"]) == 0
    steps, modes = [data for _, data in viewed(f"modes{suffix}")], xdmd.load("m.nc").modes
    close([values(s, "v_mode_real") + 1j * values(s, "v_mode_imag") for s in steps], modes["v"])
    assert values(steps[0], "c_source").shape == (7,)


@pytest.mark.parametrize("suffix", [".pvd", ".xdmf"])
def test_a_structured_grid_with_dates(suffix):
    whole = field(times=pd.date_range("2024", periods=23, freq="12h"))
    whole[:20].to_netcdf("a.nc")
    run("a.nc", f"f{suffix}")
    time, data = list(viewed(f"f{suffix}"))[-1]
    points = vtk_to_numpy(data.GetPoints().GetData())
    close(values(data, "u"), [whole[-1].sel(lon=x, lat=y) for x, y, _ in points])
    assert time == 1 and sizes(data, "Area").sum() == pytest.approx(40 * 120)


def test_openfoam_cells_have_their_volumes(tmp_path):
    run(files.openfoam(tmp_path / "case"), "f.pvd")
    close(sizes(next(viewed("f.pvd"))[1], "Volume"), np.ones(12))
    assert main(["fit", "case", "-o", "case/1/u"]) == 1
    assert main(["info", "m.nc", "-q", "--plots", "plots"]) == 0
    assert {"modes", "modes_v", "source_v"} < {path.stem for path in tmp_path.glob("plots/*")}


def test_polyhedra_survive_the_model_file():
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 3], [0, 0, -6.0]])
    sides = np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]])
    sides = np.vstack([sides, np.where(sides == 3, 4, sides)[:, ::-1]])
    grid = xdmd.io.conventions.meshes.as_grid(
        openfoam.from_sides(points, np.repeat([0, 1], 4), sides)
    )
    attrs = {"mesh": "mesh", "location": "cell"}
    data = grid.assign(c=(("time", "cell"), waves(9, 2, rank=2), attrs))
    xdmd.fit(data, "dmd").save("m.nc")
    assert main(["forecast", "m.nc", "-n", "1", "-qo", "f.pvd"]) == 0
    close(sizes(next(viewed("f.pvd"))[1], "Volume"), [0.5, 1])
    assert main(["forecast", "m.nc", "-n", "1", "-qo", "f.xdmf"]) == 1


def test_a_table_keeps_its_names_as_text():
    names = ["=1+1", "Flow (m3/s)", "é", "a,b"]
    table = pd.DataFrame(waves(23, 4), pd.date_range("2024", periods=23), names)
    table[:20].to_csv("a.csv", index_label="Date")
    run("a.csv", "f.csv")
    with open("f.csv", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert header == ["Date", "'=1+1", *names[1:]] and rows[0][0] == "2024-01-21"
    close(np.array(rows)[:, 1:].astype(float), table[20:], 1e-8)
    assert list(xdmd.open_snapshots("f.csv")) == list(xdmd.open_snapshots("a.csv"))
    assert main(["info", "m.nc", "-qo", "modes.csv"]) == 0
    close(pd.read_csv("modes.csv")["frequency"], xdmd.load("m.nc").frequencies)
    assert main(["forecast", "m.nc", "-n", "1", "-qo", "f.pvd"]) == 1


def test_points_make_a_long_table(tmp_path):
    run(files.paraview_csv(tmp_path), "f.tsv")
    table = pd.read_csv("f.tsv", sep="\t").query("x == 1 and y == 2")
    close(table[["time", "u"]], np.column_stack([[2.25, 2.5, 2.75], FUTURE[:, 9]]))
    close(xdmd.open_snapshots("f.tsv")["v"], FUTURE[:, 12:48].reshape(3, 12, 3))


def test_a_table_keeps_the_local_time_across_summer_time():
    hours = pd.date_range("2023-03-25 12:00", periods=20, freq="h", tz="Europe/Berlin")
    pd.DataFrame(waves(20, 4), hours, list("abcd")).to_csv("a.csv", index_label="time")
    run("a.csv", "f.csv")
    assert pd.read_csv("f.csv")["time"][0] == "2023-03-26 09:00:00+02:00"
    assert main(["fill", "m.nc", "a.csv", "-qo", "f.csv"]) == 0
    assert list(pd.read_csv("f.csv")["time"]) == list(pd.read_csv("a.csv")["time"])


def test_dates_from_a_year_and_a_month_are_not_headed_year():
    table = pd.DataFrame(waves(20, 4), columns=list("abcd"))
    table = table.assign(year=2000 + table.index // 12, month=1 + table.index % 12)
    table.to_csv("a.csv", index=False)
    run("a.csv", "f.csv")
    assert pd.read_csv("f.csv")["time"][0] == "2001-09-01"
    assert xdmd.fit(table, "dmd").forecast(1).index.name == "time"


@pytest.mark.parametrize("flag", ["--var", "--input"])
def test_a_column_with_a_slash_is_refused_with_the_name_to_give(flag, capsys):
    flow = np.random.default_rng(0).random(20)
    pd.DataFrame({"level": np.cumsum(flow), "Flow (m3/s)": flow}).to_csv("a.csv", index_label="t")
    words = ["fit", "a.csv", "--variant", "dmd", "-qo", "m.nc", flag]
    assert main([*words, "Flow (m3/s)"]) == 1
    assert "'Flow (m3/s)' is called 'Flow (m3_s)'" in capsys.readouterr().err
    assert main([*words, "Flow (m3_s)"]) == 0
