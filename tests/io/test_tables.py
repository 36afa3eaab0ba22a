import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from solver_files import POINTS, U, V, paraview_csv
from support import close

import xdmd

DATES = pd.date_range("2024-01-10", periods=6, freq="D")
TABLE = pd.DataFrame({"débit": 1000.5 + np.arange(6) ** 2, "T": -0.25 * np.arange(6)[::-1]}, DATES)
CLEAN = TABLE.to_csv(index_label="date")
HEAD, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def read(text, name="table.csv", **options):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return xdmd.open_snapshots(tmp_path / name, **options)

    return read


SAVED = {
    "clean": CLEAN,
    "unnamed dates": TABLE.to_csv(),
    "an index too": TABLE.reset_index(names="when").to_csv(),
    "R": TABLE.to_csv(index_label=False),
    "decimal commas": TABLE.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "thousands": TABLE.to_csv(sep=";", decimal=",").replace(";10", ";1.0"),
    "quoted commas": TABLE.to_csv(decimal=","),
    "tabs": TABLE.to_csv(sep="\t").encode("utf-16"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "mark": CLEAN.encode("utf-8-sig"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "declared": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Gauge 12, exported 2024\n\n" + CLEAN,
    "padded title": "Gauge 12,,\n,,\n" + CLEAN + ",,\n\n",
    "units": f"{HEAD}\n,m3/s,°C\n{BODY}",
    "blank rows": CLEAN.replace("\n", "\n\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "day first": TABLE.to_csv(date_format="%d/%m/%Y"),
    "month first": TABLE.to_csv(date_format="%m/%d/%y %I:%M %p"),
    "month names": TABLE.to_csv(date_format="%d %b %Y"),
    "digits": TABLE.to_csv(date_format="%Y%m%d", index_label="date"),
    "serials": TABLE.set_axis(45301 + np.arange(6)).to_csv(index_label="Date"),
    "serials as ds": TABLE.set_axis(45301 + np.arange(6)).to_csv(index_label="ds"),
    "no-break spaces": CLEAN.replace(",10", ",1\u202f0"),
    "zone": TABLE.tz_localize("UTC").tz_convert("Europe/Paris").to_csv(),
    "date and time": TABLE.assign(at="00:00").to_csv(),
    "parts": TABLE.assign(Year=2024, Month=1, Day=DATES.day).to_csv(index=False),
    "newest first": TABLE[::-1].to_csv(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it_is_the_clean_table(form, read):
    data = read(SAVED[form])
    assert list(data) == list(TABLE) and (data["time"].values == DATES).all()
    close(data.to_dataarray().T, TABLE)


def test_units_and_missing_values(read):
    rows = [f"{n},{cell}" for n, cell in enumerate(["1.5", "NA", "#N/A", "-", "", "n/a", "2"])]
    data = read("\n".join(["Time (s),h", "[s],[m]", *rows]))
    close(data["h"], [1.5, *[np.nan] * 5, 2])
    assert (data["h"].attrs["units"], data["time"].attrs["units"]) == ("m", "s")


def test_numbers_without_a_header(read):
    data = read("0.5 1 4\n1.0 7 2\n1.5 3 9\n", "probes.dat")
    close(data["time"], [0.5, 1, 1.5])
    close(data["state"], [[1, 4], [7, 2], [3, 9]])
    assert "time" not in read("x,y\n1,4\n7,2\n3,9\n").coords


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "d,h\n01/02/2024,1\n02/02/2024,2\n03/02/2024,4",
            "line 2: '01/02/2024' could have its day",
        ),
        (CLEAN.replace("1004.5", "1oo4.5"), "line 4: '1oo4.5' in the column 'débit'"),
        (CLEAN.replace("1000.5", "ERR"), "line 2: 'ERR'"),
        (CLEAN.replace("1004.5", "1004,5"), "line 4, has 4 cells"),
        (CLEAN + "Total,1,2\n", "line 8: 'Total' is not a date"),
        (CLEAN[:-8], "last step, line 7"),
        ('t,h\n0,"1,234"\n1,"2,500"\n', "decimals or thousands"),
    ],
)
def test_what_is_unclear_is_refused_by_its_line(text, cause, read):
    with pytest.raises(xdmd.InputError, match=cause):
        read(text)


def test_dates_that_are_even_in_only_one_reading_are_read_so_with_a_warning(read):
    months = pd.date_range("2020-01-01", periods=20, freq="MS")
    with pytest.warns(xdmd.ModelWarning, match="the day is taken"):
        data = read(pd.Series(np.arange(20) ** 2, months, name="h").to_csv(date_format="%d/%m/%Y"))
    assert (data["time"].values == months).all()


def test_a_row_for_each_time_and_sensor(read):
    data = read(TABLE.melt(ignore_index=False).to_csv())
    close(data["value"], TABLE)
    assert list(data["node"].values) == list(TABLE)


def test_a_file_a_snapshot_has_vectors_and_one_set_of_points(tmp_path):
    data = xdmd.open_snapshots(paraview_csv(tmp_path))
    assert set(data) == {"u", "v"}
    close(data["v"], V)
    close(data["y"], POINTS[:, 1])
    pd.read_csv(tmp_path / "flow_3.csv")[::-1].to_csv(tmp_path / "flow_3.csv", index=False)
    close(xdmd.open_snapshots(tmp_path)["v"], V)


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["v0.9", "v0.10", "v0.11"], [9, 10, 11]),
        (["ts_1_t_0.5", "ts_2_t_0.75", "ts_3_t_1"], [0.5, 0.75, 1]),
        (["u_0.25", "u_0.5", "u_0.75"], [0.25, 0.5, 0.75]),
        (["20240131", "20240201", "20240202"], np.datetime64("2024-01-31") + np.arange(3)),
    ],
)
def test_files_without_times_are_dated_by_their_names(names, times, tmp_path):
    for name, values in zip(names, U, strict=False):
        pd.DataFrame({"x": range(12), "u": values}).to_csv(tmp_path / f"{name}.csv", index=False)
    data = xdmd.open_snapshots(tmp_path)
    assert (data["time"].values == times).all()
    close(data["u"], U[:3])
    (tmp_path / "summary.csv").write_bytes((tmp_path / f"{names[0]}.csv").read_bytes())
    with pytest.raises(xdmd.InputError, match="several series"):
        xdmd.open_snapshots(tmp_path)


@pytest.mark.parametrize(("row", "slip"), [(0, "Berln"), (20, "berlin"), (58, "Berlinn")])
def test_a_mistyped_label_is_doubted(row, slip, read):
    times, cities = np.repeat(np.arange(30), 2), np.tile(["Berlin", "Bern"], 30).astype(object)
    table = pd.DataFrame({"time": times, "city": cities, "load": np.sin(np.arange(60))})
    with warnings.catch_warnings(action="error"):
        assert read(table.drop(index=row).to_csv(index=False)).sizes["node"] == 2
    table.loc[row, "city"] = slip
    with pytest.warns(xdmd.ModelWarning, match=f"'{slip}' and 'Berlin'"):
        read(table.to_csv(index=False))


def test_a_compressed_table_is_read_and_other_compressed_files_are_named(read):
    packed = gzip.compress(CLEAN.encode())
    assert read(packed, "table.csv.gz").identical(read(CLEAN))
    with pytest.raises(xdmd.InputError, match="truncated"):
        read(packed[:-20], "cut.csv.gz")
    with pytest.raises(xdmd.InputError, match="gunzip"):
        read(packed, "field.nc.gz")
