"""Seeded tables: sound ones read back as they were written, and damaged ones never crash."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from fuzzing import fuzz
from support import close

import xdmd

STAMPS = ("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%MZ", "%d.%m.%Y %H:%M", "%d %b %Y %H:%M", "%Y%m%d%H%M")
NAMES = ("u", "Flow (m3/s)", "T", "h", "y", "débit", "x", "p2", "Wind speed")
TITLES = ("", "# made in 2024\n# rate: 3 Hz\n", "Gauge 12\n\n", "% version 1.5\n")
PIECES = (*'",;\t\n #()[]-.:e%\0\xa0', "nan", "1e999", "2024-13-45", "99:99", "time", "9" * 30, "")


def drawn(draw):
    """A table as a person may save it, with its times and its values."""
    rng, delimiter = np.random.default_rng(draw.getrandbits(32)), draw.choice(",;\t| ")
    step = draw.choice(["10min", "7h", "D"])
    times = pd.date_range("2023-12-25", periods=draw.randint(4, 30), freq=step)
    values = rng.normal(draw.choice([0, 1000]), 10, (len(times), draw.randint(1, 5))).round(4)
    values[draw.randrange(1, len(times)), 0] = np.nan
    table = pd.DataFrame(values, times, draw.sample(NAMES, values.shape[1]))
    table = table.rename_axis(draw.choice(["time", "when", "Date"]))
    if draw.random() < 0.4:
        table = table.melt(ignore_index=False, var_name=draw.choice(["unique_id", "what"]))
    text = table.to_csv(
        sep=delimiter,
        decimal=draw.choice(".," if delimiter in ";\t" else "."),
        date_format=draw.choice(STAMPS),
        na_rep=draw.choice(["NA", "nan", "-", "#N/A"]),
        lineterminator=draw.choice(["\n", "\r\n", "\n\n"]),
        quoting=draw.choice([0, 1]),
    )
    return draw.choice(TITLES) + text, times, values


def test_a_sound_table_reads_back(tmp_path):
    def attempt(case):
        text, times, values = case
        (tmp_path / "a.csv").write_bytes(text.encode())
        data = xdmd.open_snapshots(tmp_path / "a.csv")
        assert (data["time"].values == times).all()
        read = data.to_dataarray().transpose("time", ...).values
        close(read.reshape(values.shape), values)

    assert not fuzz(40, drawn, attempt)["refused"]


def mistyped(draw):
    probes = "# Probe 0 (1 0 0)\n# Time 0\n" + "".join(f"{n} ({n} 0.5 2)\n" for n in range(5))
    split = "YY MM DD hh tz a\n" + "".join(f"2024 1 {n + 1} 3 EST 0.{n}\n" for n in range(5))
    text = draw.choice([probes, split, drawn(draw)[0], drawn(draw)[0]])
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(text) + 1)
        text = text[:at] + draw.choice(PIECES) + text[at + draw.choice([0, 1, 5, 40]) :]
    return text


def test_mistyped_text_is_read_or_refused_by_its_cause(tmp_path):
    def attempt(text):
        (tmp_path / "a.csv").write_bytes(text.encode())
        try:
            xdmd.open_snapshots(tmp_path / "a.csv").compute()
        except xdmd.InputError as error:
            # A failure within the parser would be reported as damage.
            assert "damaged" not in str(error) or "\0" in text, repr(error.__cause__)
            raise

    assert fuzz(80, mistyped, attempt).keys() == {"accepted", "refused"}


def rezipped(raw, draw):
    """A workbook whose archive is sound, and whose XML is not."""
    source, written = zipfile.ZipFile(io.BytesIO(raw)), io.BytesIO()
    spoiled = draw.choice([name for name in source.namelist() if name.startswith("xl/work")])
    with zipfile.ZipFile(written, "w") as archive:
        for name in source.namelist():
            text = source.read(name).decode()
            if name == spoiled:
                word = draw.choice(list(re.finditer(r"\w+", text)))
                text = text[: word.start()] + draw.choice(PIECES) + text[word.end() :]
            archive.writestr(name, text)
    return written.getvalue()


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_damaged_binary_tables(suffix, tmp_path):
    path = tmp_path / f"a.{suffix}"
    table = pd.DataFrame({"a": [1.5, 2, 4], "b": list("xyz")}, pd.date_range("2024", periods=3))
    table.to_excel(path) if suffix == "xlsx" else table.to_parquet(path)
    raw = path.read_bytes()
    xdmd.open_snapshots(path, "a")

    def damaged(draw):
        if suffix == "xlsx" and draw.random() < 0.7:
            return rezipped(raw, draw)
        at = draw.randrange(len(raw))
        return raw[:at] + draw.choice([b"", draw.randbytes(4) + raw[at + 4 :]])

    def attempt(content):
        path.write_bytes(content)
        xdmd.open_snapshots(path).compute()

    assert fuzz(20, damaged, attempt)["refused"]
