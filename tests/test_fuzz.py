"""Our own parsers on damaged input: the only outcomes are a right result and an InputError."""

import json
import shutil
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import cftime
import netCDF4
import numpy as np
import pytest
import xarray as xr
import yaml
from formats.cases import answers
from fuzzing import apart, change, changed, fuzz, garbled
from solver_files import WRITERS
from support import ROOT, close, field, waves

import xdmd
from xdmd import problems
from xdmd.io.runs import reading
from xdmd.pipeline.config import Experiment
from xdmd.pipeline.config_file import read_yaml
from xdmd.pipeline.ingest import ingest_data
from xdmd.pipeline.job import Job
from xdmd.pipeline.plan import Plan
from xdmd.runtime.memory import Budget, parse_size
from xdmd.runtime.seal import seal


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_sizes():
    units = {"": 1, "B": 1, "kb": 10**3, "MB": 10**6, "G": 10**9, "GiB": 2**30, "tib": 2**40}

    def make(draw):
        number = draw.choice(["0", "2", "1.5", "700.", "9" * 400]) + draw.choice(["", "e3", "e999"])
        text = (number + draw.choice(["", " "]) + draw.choice(list(units))).encode()
        pieces = [b"-", b".", b",", b"e", b"nan", "²".encode(), "٣".encode()]
        return (garbled(draw, text, pieces) if draw.random() < 0.5 else text).decode(
            "utf-8", "replace"
        )

    def attempt(text):
        size, number = parse_size(text), text.strip().lower().rstrip("kmgtib")
        unit = text.strip().lower()[len(number) :]
        power = "kmgt".find(unit[:1] or "b") + 1
        exact = Fraction(float(number.strip())) * (1024 if "i" in unit else 1000) ** power
        assert abs(size - exact) <= 1

    assert len(fuzz(2000, make, attempt)) == 2


def _configs():
    """One small config for each problem, with every key spelled out, and one for data."""
    every = json.loads(Experiment(data={"path": "u.nc"}).model_dump_json())
    for name in problems.names():
        problem = {"name": name} | problems.from_settings({"name": name}).model_dump(mode="json")
        yield {"experiments": {"a": {"problem": problem, "blocks": 1}}}
    yield {"run": ["a"], "memory": "1GB", "scheduler": None, "experiments": {"a": every}}
    yield {"experiments": {"a": every | {"interpolation": {"pairs": 3, "seed": 0}}}}
    noise = {"noise": {"twin": "a", "level": 0.1, "seed": 0}, "train": 9}
    yield {"experiments": {"a": {"problem": "diffusion_1d"}, "b": noise}}
    inversion = {"inversion": {"surrogate": "a", "wells": 5, "steps": 100}}
    yield {"experiments": {"a": {"problem": "groundwater"}, "b": inversion}}


def _plan(overrides):
    """All that a Snakefile asks of a plan."""
    plan = Plan(Path("defaults.yaml"), overrides, [])
    plan.check([])
    for name in plan.config.run:
        job = SimpleNamespace(experiment=name)
        assert min(plan.mem_mb(job, 1), plan.runtime(job, 1), plan.threads(job)) > 0
        rule = "ingest_data" if plan.kind(name) == "data" else "simulate_pde"
        if problem := json.loads(plan.settings(rule)(job)).get("problem"):
            assert problems.from_settings(problem) == plan.config.problem_of(name)
        assert "\0" not in plan.limits(job) + plan.settings("fit_models")(job)
    return plan


@pytest.fixture
def configs():
    field().to_netcdf("u.nc")
    Path("defaults.yaml").write_text("experiments: {}")
    for config in (sound := list(_configs())):
        _plan(config)
    return sound


def test_config_values(configs):
    def make(draw):
        number = draw.randrange(len(configs))
        return number, *change(draw, configs[number])

    def attempt(case):
        number, place, value = case
        kept = _plan(changed(configs[number], place, value)).config.model_dump(mode="json")
        if type(value) in (int, float) and len(place) > 2:
            for key in place:
                kept = kept[key]
            assert kept is None or kept == value or float(kept) == pytest.approx(value, rel=1e-5)

    assert len(fuzz(400, make, attempt)) == 2


def test_config_text(configs):
    pieces = [
        b"[",
        b"{",
        b": ",
        b"&a ",
        b"*a",
        b"<<: ",
        b"\n",
        b"\t",
        b"'",
        b"? [a]\n",
        b"2001-13-45",
    ]
    pieces += [
        b"!!binary ",
        b"!!set ",
        b"!!int ",
        b"!!bool ",
        b"!!timestamp ",
        b"!!float ",
        b"!!map ",
    ]

    def make(draw):
        text = yaml.safe_dump(draw.choice(configs), default_flow_style=draw.random() < 0.3)
        return garbled(draw, text.encode(), pieces)

    def attempt(raw):
        Path("my.yaml").write_bytes(raw)
        _plan(read_yaml(Path("my.yaml")))

    assert len(fuzz(300, make, attempt)) == 2


def _flip(draw, raw):
    start, count = draw.randrange(len(raw)), draw.choice([1, 8])
    start = len(raw) - 1 - start % 30 if draw.random() < 0.1 else start
    return start, bytes(byte ^ draw.randrange(1, 256) for byte in raw[start : start + count])


def _write(path, raw, start, new):
    path.unlink()
    path.write_bytes(raw[:start] + new + raw[start + len(new) :])


@pytest.mark.parametrize("kept", [10**9, 1000])
def test_model_bytes(kept, monkeypatch):
    xdmd.fit(waves(20, 300), "dmd").save(path := Path("model.nc"))
    monkeypatch.setattr(Budget, "kept", kept)
    raw = path.read_bytes()

    def attempt(case):
        _write(path, raw, *case)
        close(xdmd.load(path).forecast(2), waves(22, 300)[20:])

    attempt((0, b""))
    assert fuzz(150, lambda draw: _flip(draw, raw), attempt)["refused"]


def test_snapshot_bytes():
    field().to_netcdf("u.nc")
    path, settings = Path("snapshots.nc"), Experiment(data={"path": "u.nc"}).model_dump()
    ingest_data(Job([], [path, Path("times.json")], settings))
    unsealed = path.read_bytes()
    seal(path)
    raw, expected = path.read_bytes(), xr.load_dataset(path)

    def attempt(case):
        _write(path, raw, *case)
        with reading(), xdmd.open_snapshots(path) as found:
            xr.testing.assert_equal(found, expected)

    assert fuzz(100, lambda draw: _flip(draw, raw), attempt)["refused"]
    _write(path, unsealed, unsealed.index(field().values[3].tobytes()), b"12345678")
    with pytest.raises(xdmd.InputError, match="cannot read"):
        xdmd.fit(path)


def test_settings_of_a_model_file_without_a_checksum():
    folder = ROOT / "tests/formats/version_1"
    stored, settings = json.loads((folder / "answers.json").read_text()), {}
    for name in ("auto", "delays", "inputs", "several"):
        with netCDF4.Dataset(folder / f"{name}.xdmd") as file:
            settings[name] = json.loads(file.settings)

    def make(draw):
        name = draw.choice(list(settings))
        return name, *change(draw, settings[name])

    def attempt(case):
        name, place, value = case
        Path("model.nc").unlink(missing_ok=True)
        shutil.copy(folder / f"{name}.xdmd", "model.nc")
        with netCDF4.Dataset("model.nc", "a") as file:
            file.settings = json.dumps(changed(settings[name], place, value))
        model = xdmd.load("model.nc")
        assert repr(model)
        found = answers(name, model)
        if not (place == ("residual",) and isinstance(value, bool)):  # that is another model
            close(sorted(found["forecast"]), sorted(stored[name]["forecast"]), 1e-8)

    assert fuzz(60, make, attempt)["refused"]


def test_time_units():
    words = ["days", "hours", "s", "minutes", "Day", "ms", "months", "years", "weeks", ""]
    origins = [
        "2000-01-01",
        "1-1-1 0:0:0",
        "1850-1-1T06:00:00Z",
        "2300-02-28",
        "1970-01-01 00:00 +2",
    ]
    calendars = ["standard", "noleap", "360_day", "julian", "proleptic_gregorian", "none", ""]
    pieces = [b"-", b"0", b"99999", b" since ", b":", b"T", b"."]

    def make(draw):
        units = f"{draw.choice(words)} since {draw.choice(origins)}".encode()
        units = garbled(draw, units, pieces) if draw.random() < 0.6 else units
        first, step = draw.choice([0, -400, 10**5, 10**18]), draw.choice([1, 6, 0.5])
        return units.decode("latin-1").replace("\0", ""), draw.choice(calendars), first, step

    def attempt(case):
        units, calendar, first, step = case
        attrs = {"units": units, "calendar": calendar}
        times = first + step * np.arange(7.0)
        data = xr.Dataset(
            {"u": ("time", 0.5 ** np.arange(6))}, {"time": ("time", times[:6], attrs)}
        )
        Path("u.nc").unlink(missing_ok=True)
        data.to_netcdf("u.nc")
        forecast = xdmd.fit("u.nc", "dmd").forecast(1)
        close(forecast["u"], [0.5**6])
        (found,) = forecast["time"].values
        if forecast["time"].dtype.kind in "fi":
            assert found == pytest.approx(times[6])
        elif units.partition(" since ")[2] in origins[:4]:  # others have no one right reading
            expected = cftime.num2date(times[6], units, calendar or "standard")
            assert str(found).replace("T", " ")[:19] == str(expected)[:19]

    assert len(fuzz(60, make, attempt)) == 2


@pytest.mark.parametrize("write", WRITERS, ids=lambda write: write.__name__)
def test_readers(write):
    """Without a checksum a changed number is another number, so only cut files have an answer."""
    path = write(Path.cwd())
    sound = {file: file.read_bytes() for file in sorted(Path().rglob("*")) if file.is_file()}
    expected = xdmd.open_snapshots(path).load()
    expected.close()
    pieces = [b"-", b"9999999999", b"\xff\xff\xff\x7f", b"\n", b'"', b"nan", b"("]

    def make(draw):
        raw = sound[file := draw.choice(list(sound))]
        if draw.random() < 0.5:
            return file, garbled(draw, raw, pieces)
        start, new = _flip(draw, raw)
        return file, raw[:start] + new + raw[start + len(new) :]

    @apart
    def read(cut):
        with reading():
            found = xdmd.open_snapshots(path).compute()
        if cut and "u" in found:
            close(found["u"], expected["u"].isel(time=slice(found.sizes["time"])), 1e-5)

    def attempt(case):
        file, raw = case
        try:
            _write(file, raw, 0, b"")
            read(sound[file].startswith(raw))
        finally:
            _write(file, sound[file], 0, b"")

    assert fuzz(2, make, attempt)
