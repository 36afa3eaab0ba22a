"""Tables as solvers, loggers and data services write them."""

import io
import sys
import warnings
from datetime import time
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import close

import xdmd

TIMES = pd.date_range("2024-02-27 22:00", periods=8, freq="13h")
A, B = 1.5 + np.arange(8) ** 2, -0.25 * np.arange(8)[::-1] ** 2
SECONDS = np.arange(1, 9) / 4


@pytest.fixture
def read(tmp_path):
    def read(text, name="table.txt", **options):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return xdmd.open_snapshots(tmp_path / name, **options)

    return read


def rows(form, times=TIMES):
    every = enumerate(zip(times, A, B, strict=True))
    return "".join(form.format(n=n, t=t, a=a, b=b) + "\n" for n, (t, a, b) in every)


def amid(text, line, number=4):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:number], line + "\n", *lines[number:]])


PLAIN = "time,a,b\n" + rows("{t},{a},{b}")
DATED = {
    "a gauge's download": "# Data for 1 site(s)\n#\n" * 300
    + "agency\tsite_no\tdatetime\ta\tb\n5s\t15s\t20d\t14n\t14n\n"
    + rows("X\t0217\t{t:%Y-%m-%d %H:%M}\t{a}\t{b}"),
    "metadata in two rows": "Source,ID,Lat,Lon,Zone,Height,Units,Version\nX,4,40.53,-8,-7,2,c,3\n"
    "Year,Month,Day,Hour,Minute,a,b,\n" + rows("{t.year},{t.month},{t.day},{t.hour},0,{a},{b},"),
    "a logger's four rows": '"TOA5","hill","CR1000","1"\n"TIMESTAMP","RECORD","a","b"\n'
    '"TS","RN","Deg C","m/s"\n"","","Avg","Smp"\n' + rows('"{t}",{n},{a},{b}'),
    "a buoy": "#YY  MM DD hh mm a b\n#yr  mo dy hr mn m/s degC\n"
    + rows("{t:%Y %m %d %H %M} {a} {b}"),
    "days of the year": "-BEGIN HEADER-\nLocation: 40 8\n-END HEADER-\nYEAR,DOY,HR,a,b\n"
    + rows("{t.year},{t:%j},{t.hour},{a},{b}"),
    "hours with minutes": "year,jday,hhmm,a,b\n" + rows("{t.year},{t:%j},{t:%H%M},{a},{b}"),
    "names of months": "Year,Month,Day,Time,a,b\n" + rows("{t:%Y,%b,%d,%H:%M},{a},{b}"),
    "digits and hours": "# a: wind\n# YYYYMMDD,   HH,  a,  b\n\n"
    + rows("  {t:%Y%m%d}, {t.hour},{a},{b}"),
    "digits by any name": "MESS_DATUM;a;b\n" + rows("{t:%Y%m%d%H};{a};{b}"),
    "a legend below": "Latitude: 45\n\ntime(UTC),a,b\n"
    + rows("{t:%Y%m%d:%H%M},{a},{b}")
    + "\na: height at 2 m\nb: wind (m/s)\nA data service (c) 2024\n",
    "a space within the time": "date a b\n" + rows("{t} {a} {b}"),
    "dots in the time": "Date;Time;a;b;;\n" + rows("{t:%d/%m/%Y;%H.%M.%S};{a};{b};;"),
    "a start and an end": "STN,TIMESTAMP_START,TIMESTAMP_END,a,b\n"
    + rows("260,{t:%Y%m%d%H%M},{t:%Y%m%d%H}30,{a},{b}"),
    "the afternoon": "Date,Time,a,b\n" + rows("{t:%m/%d/%Y,%I:%M:%S %p},{a},{b}"),
    "a row of types": amid(PLAIN, "datetime,float64,float64", 1),
    "a rule": "time  a  b\n----  ---  ---\n" + rows("{t:%Y-%m-%dT%H:%M}  {a}  {b}"),
    "descriptions": amid(PLAIN, "When it was,Upper gauge,Lower gauge", 1),
    "a title as wide": "Site,Hill,North\n" + PLAIN,
    "a date as the title": "2024-05-01,,\n" + PLAIN,
    "the header again": amid(PLAIN, "time,a,b"),
    "a name on two lines": PLAIN.replace("time", '"time\n(UTC)"'),
    "a logger's events": '"Plot Title: 1"\n"#","Date Time, GMT-05:00","a","b","Stopped"\n'
    + amid(rows("{n},{t:%m/%d/%y %I:%M:%S %p},{a},{b},"), "3,02/29/24 01:07:11 PM,,,Logged"),
    "no-break spaces": ("time a b\n" + rows("{t:%Y-%m-%dT%H} {a} {b}")).replace(" ", "\xa0"),
    "spaces and decimal commas": "t a b\n" + rows("{t:%Y-%m-%dT%H} {a} {b}").replace(".", ","),
}


@pytest.mark.parametrize("kind", DATED)
def test_dated_tables(kind, read):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*hold no numbers, and are left out")
        data = read(DATED[kind])
    assert list(data) == ["a", "b"] and (data["time"].values == TIMES).all()
    close(data.to_dataarray(), [A, B])


SOLVED = {
    "a report": '"a-rfile"\n"Time Step" "a etc.."\n("Time Step" "a" "flow-time" "b")\n'
    + rows("{n} {a} {t} {b}", SECONDS),
    "comments": "# Force coefficients\n# liftDir : (0 1 0)\n#\n# Time      \ta    \tb\n"
    + rows("{t}   \t{a}\t{b}", SECONDS),
    "units after names": "% Model: box.mph\n% Time (s)   a   b\n" + rows("{t}  {a}  {b}", SECONDS),
    "commas in the comment": "# t,a,b\n" + rows("{t} {a} {b}", SECONDS),
    "units in brackets": "Made by a solver\n\nTime\ta\tb\n(s)\t(kW)\t(-)\n"
    + rows("{t}\t{a}\t{b}", SECONDS),
    "notes on each channel": "Date\t2013/02/19\t2013/02/19\t\nAxis\tTime\tTime\t\n***End***\t\t\t\n"
    "X_Value\ta\tb\n" + rows("{t}\t{a}\t{b}", SECONDS),
    "Fortran": " time a b\n" + rows(" {t:.3E} {a:.6E} {b:.6E}", SECONDS).replace("E", "D"),
}


@pytest.mark.parametrize("kind", SOLVED)
def test_the_tables_of_solvers(kind, read):
    data = read(SOLVED[kind])
    assert list(data) == ["a", "b"]
    close([data["time"], data["a"], data["b"]], [SECONDS, A, B])


@pytest.mark.parametrize(
    "head",
    [
        "# Probe 0 (1 0 0)\n# Probe 1 (7 0.5 0)\n#  Probe  0  1\n#  Time\n",
        "# Probe 0 (1 0 0)\n# Probe 1 (7 0.5 0)\n# Time  0  1\n",
        "#  x  1  7\n#  y  0  0.5\n#  z  0  0\n#  Time\n",
    ],
)
def test_probes_are_a_field_with_positions(head, read):
    pressure = read(head + rows("  {t}  {a}  {b}", SECONDS), "p")
    close(pressure["p"].T, [A, B])
    close([pressure["x"], pressure["y"]], [[1, 7], [0, 0.5]])
    velocity = read(head + rows("  {t}  ({a} 0 {b})  (-1e+300 -1e+300 -1e+300)", SECONDS), "U")
    close(velocity["U"][:, 0].T, [A, 0 * A, B])
    close(velocity["time"], SECONDS)
    assert velocity["U"][:, 1].isnull().all()


@pytest.mark.parametrize(
    ("head", "row", "names"),
    [
        ("# Time (total_x total_y) (p_x p_y)", "{t} ({a} 1) (2 {b})", ("total", "p")),
        ("# Time forces(p viscous)", "{t} (({a} 1) (2 {b}))", ("forces_p", "forces_viscous")),
        ("t,u,v", '{t},"[{a}, 1]","[2, {b}]"', ("u", "v")),
    ],
)
def test_vectors_in_brackets(head, row, names, read):
    data = read(f"{head}\n{rows(row, SECONDS)}")
    assert list(data) == [f"{name}:{n}" for name in names for n in range(2)]
    close([data[f"{names[0]}:0"], data[f"{names[1]}:1"]], [A, B])


@pytest.mark.parametrize("form", ["%Y %m %d %H", "%Y %j %H%M", "%Y %j %m %d %H"])
def test_a_date_may_lead_a_table_without_a_header(form, read):
    data = read(rows(f"{{t:{form}}} {{a}} {{b}}"))
    assert (data["time"].values == TIMES).all()
    close(data["state"].T, [A, B])


@pytest.mark.parametrize("index", ["date", None])
def test_several_rows_of_names_are_joined(index, read):
    columns = pd.MultiIndex.from_tuples([("u", 1), ("u", 2), ("v", 1)])
    data = read(pd.DataFrame(np.c_[A, B, A], TIMES.rename(index), columns).to_csv())
    assert list(data) == ["u_1", "u_2", "v_1"] and (data["time"].values == TIMES).all()


def test_a_merged_cell_names_the_columns_under_it(read):
    data = read(",north,,south,\ntime,u,v,u,v\n" + rows("{t},{a},{b},{a},{b}"))
    assert list(data) == ["north_u", "north_v", "south_u", "south_v"]


@pytest.mark.parametrize("delimiter", [",", " "])
def test_thousands_of_columns(delimiter, read):
    values, text = np.random.default_rng(0).standard_normal((3, 8000)), io.StringIO()
    np.savetxt(text, values, delimiter=delimiter)
    close(read(text.getvalue(), "wide.csv")["state"], values)


def test_years_and_weeks(read):
    mondays = pd.date_range("2020-12-07", periods=8, freq="7D")
    data = read("Year,Week,a,b\n" + rows("{t:%G,%V},{a},{b}", mondays))
    assert list(data) == ["a", "b"] and (data["time"].values == mondays).all()


def test_midnight_ends_or_turns_a_day(read):
    hours = [f"2024-01-0{1 + n // 4},{6 * (n % 4 + 1)}:00" for n in range(8)]
    expected = pd.date_range("2024-01-01 06:00", periods=8, freq="6h")
    for head, stamps in ("date,time", hours), ("time", [hour.replace(",", " ") for hour in hours]):
        assert (
            read(f"{head},a,b\n" + rows("{t},{a},{b}", stamps))["time"].values == expected
        ).all()
    night = pd.date_range("2024-01-01 21:00", periods=8, freq="h")
    turned = read("time,a,b\n" + rows("{t:%H:%M},{a},{b}", night))
    close(turned["time"] / np.timedelta64(1, "h"), 21 + np.arange(8))


@pytest.mark.parametrize("form", ["{t:%Y-%m-%d %H:%M},{t:%Z}", "{t},"])
def test_the_hour_that_comes_twice(form, read):
    hours = pd.date_range("2023-11-04 22:00", periods=8, freq="h", tz="America/New_York")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*are left out: tz_cd")
        data = read("datetime,tz_cd,a,b\n" + rows(form + ",{a},{b}", hours))
    assert (data["time"].values == hours.tz_convert(None)).all()


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (amid(PLAIN, "*** power failure ***"), r"line 5 \('\*\*\* power"),
        (amid(PLAIN, "2024-02-29 14:00:00,Logger started,"), "1 line.* with words"),
        (amid(PLAIN, "depth,10,20", 1), "line 1 .*time,a,b.* header, and line 2 .*depth"),
        ("p,a,b\nq,r,s2\n" + rows("{t},{a},{b}"), r"line 1 \('p,a,b'\) is taken for the header"),
        ("the hill gauge\n" + rows("{t},{a},{b}"), "'the hill gauge'.* does not name its 3"),
        (PLAIN.replace("a", "温度").encode("shift_jis"), "not in the encoding UTF-8"),
    ],
)
def test_a_guess_is_told(text, doubt, read):
    with pytest.warns(xdmd.ModelWarning, match=doubt):
        data = read(text)
    close(np.sort(data.to_dataarray().values, axis=None), np.sort([A, B], axis=None))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace("5.5", "5.5\xa0m"), "line 4.*no-break space"),
        (amid(PLAIN, "time,c,d"), "line 5: 'c'"),
        ("# t U\n" + rows("{n} ({a} {b} 0)") + "8 (1", "last step, line 10"),
        ("time,a,b\n", "no row of numbers"),
        ("<!DOCTYPE html>\n<p>404</p>\n", "web page"),
        ("site,2020-01,2020-02,2020-03\na,1,2,4\nb,3,1,2\n", "transpose"),
        ("site,2020,2021,2022\na,1,2,4\nb,3,1,2\n", "transpose"),
        ("year,month,day,a\n2023,2,28,1\n2023,2,29,2\n", "line 3 has a day that the calendar"),
    ],
)
def test_a_sound_file_is_not_called_damaged(text, cause, read):
    with pytest.raises(xdmd.InputError, match=cause) as caught:
        read(text, "table.csv")
    assert "damaged" not in str(caught.value)


FRAME = pd.DataFrame({"a": A, "b": B}, TIMES.rename("when"))


@pytest.mark.parametrize("tidy", [False, True])
def test_excel_and_parquet_are_their_csv(tidy, tmp_path):
    table = FRAME.melt(ignore_index=False) if tidy else FRAME
    table.to_csv(tmp_path / "a.csv")
    table.to_parquet(tmp_path / "a.parquet")
    table.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    for name in "a.parquet", "a.xlsx":
        expected = xdmd.open_snapshots(tmp_path / "a.csv")
        xr.testing.assert_identical(xdmd.open_snapshots(tmp_path / name), expected)


def test_a_workbook_with_a_title_units_and_other_sheets(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Measured in", 2024])
    sheet = book.create_sheet("data")
    for row in ["Gauges, hourly"], [], ["Date", "Time", "a", "b"], [None, None, "m", "°C"]:
        sheet.append(row)
    for when, a, b in zip(TIMES, A, B, strict=True):
        sheet.append([when.normalize(), time(when.hour), a, b if b else "#N/A"])
    book.save(tmp_path / "a.xlsx")
    data = xdmd.open_snapshots(tmp_path / "a.xlsx")
    assert (data["time"].values == TIMES).all() and data["b"].attrs["units"] == "°C"
    close(data["b"], [*B[:-1], np.nan])
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(xdmd.ModelWarning, match="'data' is read, and 'data Copy' left out"):
        xdmd.open_snapshots(tmp_path / "a.xlsx")


def test_the_types_of_parquet(tmp_path):
    days = pd.date_range("2024", periods=8)
    columns = {"day": days.date, "a": list(map(Decimal, A)), "b": B.astype("f4")}
    pd.DataFrame(columns | {"u": list(np.c_[A, B])}).to_parquet(tmp_path / "a.parquet")
    data = xdmd.open_snapshots(tmp_path / "a.parquet")
    assert (data["time"].values == days).all() and data["b"].dtype == "f4"
    close(data.to_dataarray(), [A, B, A, B])


@pytest.mark.parametrize(("module", "name"), [("openpyxl", "a.xlsx"), ("pyarrow", "a.parquet")])
def test_the_extra_is_named(module, name, read, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(xdmd.InputError, match=f"pip install {module}"):
        read(b"PK\x03\x04" if module == "openpyxl" else b"PAR1", name)


def test_rows_that_each_file_numbers_are_no_series(tmp_path):
    for n in range(2):
        FRAME[4 * n : 4 * n + 4].assign(id=range(4)).to_csv(tmp_path / f"part{n}.csv")
    data = xdmd.open_snapshots(tmp_path)
    assert list(data) == ["a", "b"]
    close(data["a"], A)


def test_a_profile_named_y_is_a_field(tmp_path):
    for n in range(3):
        pd.DataFrame({"x": SECONDS, "y": A + n}).to_csv(tmp_path / f"u_{n}.csv", index=False)
    data = xdmd.open_snapshots(tmp_path)
    close(data["y"], A + np.arange(3)[:, None])
    close(data["x"], SECONDS)
