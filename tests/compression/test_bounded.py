"""The bounded basis of `auto` on data of full rank, against the exact compression."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from support import close, counted, rmse, seasonal, undoubted, waves

import xdmd
from xdmd.compression import compress as compressing
from xdmd.compression.bounded import Sketcher
from xdmd.data.preparation import prepare
from xdmd.data.snapshots import series
from xdmd.io.runs import read_runs
from xdmd.model.model import parts_of
from xdmd.options import Options
from xdmd.runtime import slabs
from xdmd.runtime.memory import Budget

TIMES = pd.date_range("2001", periods=600, freq="h")


def weather(points=700, dtype="f4"):
    """A daily cycle, and weather whose directions weaken slowly."""
    data, normal = seasonal(TIMES, 24, points, memory=0.9)
    cycle = normal(np.arange(600))
    mixing = np.linalg.qr(np.random.default_rng(1).standard_normal((points, points)))[0]
    mixing = mixing * (30 / (5 + np.arange(points)))[:, None]
    return data.copy(data=(280 + cycle + (data.values - cycle) @ mixing).astype(dtype))


def compressed(data, more=lambda found: False):
    options = Options()
    return compressing.compress(
        prepare(series(read_runs(data, options), options), options), options, more
    )


@pytest.mark.parametrize(
    ("points", "dtype", "chunks"),
    [
        (700, "f4", {"x": 200}),
        (700, "f8", {"time": 50}),
        (560, "f4", {}),
        (700, "c8", {"time": 200}),
        (700, "c16", {"x": 300}),
    ],
)
def test_the_basis_is_orthonormal_holds_the_last_snapshots_and_nears_the_best(
    points, dtype, chunks
):
    data = weather(points, dtype)
    data = data * np.exp(0.01j * data.x).astype(dtype) if "c" in dtype else data
    data[:, 5] = np.nan
    found = compressed(data.chunk(chunks) if chunks else data)
    basis, values = np.asarray(found.basis), np.nan_to_num(data.values).astype(complex)
    assert len(basis) < 110 and not found.valid[5] and found.valid.sum() == points - 1
    close(basis @ basis.conj().T, np.eye(len(basis)), 1e-7)
    close(found.coefficients.T, values @ basis.conj().T, 1e-6)
    rest = values - found.coefficients.T @ basis
    assert abs(rest[-26:]).max() < 2e-3 and abs(rest.mean(axis=0)).max() < 1e-3
    best = np.linalg.norm(np.linalg.svd(values, compute_uv=False)[64:])
    assert np.linalg.norm(rest) < 1.05 * best
    assert np.linalg.norm(found.projections) == pytest.approx(np.linalg.norm(rest), rel=0.05)


def test_it_forecasts_as_well_as_the_exact_one_from_a_few_reads(tmp_path):
    data = weather()
    lazy, reads = counted(data.values[:576], (48, -1))
    model = xdmd.fit(data[:576].copy(data=lazy))
    assert np.median([*reads.values()]) <= 4 and len(parts_of(model).basis.rows) < 110
    with undoubted():
        exact = xdmd.fit_variants(data[:576], ["auto", "dmd"])["auto"]
    assert len(parts_of(exact).basis.rows) == 576
    assert rmse(model.forecast(24), exact.forecast(24)) < 0.25 * rmse(
        exact.forecast(24), data[576:]
    )
    close(model.predict(data[576 - model.delays : 576], 3)[1:], model.forecast(3), 1e-5)
    # A new state's part outside the basis is carried too.
    assert rmse(model.predict(data[594], 1)[1], data[595]) < 1.05 * rmse(
        exact.predict(data[594], 1)[1], data[595]
    )
    lower, upper = model.interval(24)
    assert 0.8 < ((lower <= data) & (data <= upper)).mean() < 0.97


@pytest.mark.parametrize("rank", [6, 200])
def test_data_of_low_rank_keep_every_digit(rank):
    data = waves(620, 700, rank)
    close(xdmd.fit(data[:600]).forecast(20), data[600:], 1e-9)


def test_the_basis_reaches_past_a_gap_and_grows_while_that_gains():
    assert compressed(waves(600, 700, 100, noise=0.1)).leading > 100
    answers = iter([True, False])
    assert compressed(weather(), lambda found: next(answers)).leading == 128


def test_a_sample_that_misleads_costs_no_unbounded_compression(monkeypatch):
    monkeypatch.setattr(compressing, "full_rank_spectrum", lambda *_: None)
    monkeypatch.setattr(compressing, "_MOST_EXACT", 100)
    assert compressed(weather()).leading == 64


def test_a_named_variant_says_at_once_that_it_will_be_slow(monkeypatch):
    monkeypatch.setattr(compressing, "_SLOW", 1e6)
    with pytest.raises(xdmd.ModelWarning, match="slow"):
        xdmd.fit(weather(), "dmd")


@pytest.mark.parametrize("chunks", [{"x": 200}, {"time": 50}])
@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "now and then.*x=9"), (np.inf, "infinite.*x=9")]
)
def test_holes_are_refused_as_in_an_exact_compression(chunks, value, cause):
    data = weather()
    data[333, 9] = value
    with pytest.raises(xdmd.InputError, match=cause):
        xdmd.fit(data.chunk(chunks), missing="refuse")


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("chunks", [(1, -1), (4, 9000), (-1, 3000)])
def test_a_given_rank_follows_the_chunks_and_needs_no_copy(chunks, noise, monkeypatch):
    data = 3 + waves(130, 17_000, 6, noise=noise)
    data[:, 7] = np.nan
    with undoubted():
        expected = xdmd.fit(data, "gdmd", 7).forecast(5)
        monkeypatch.setattr(Budget, "planned", 16_000_000)
        monkeypatch.setattr(compressing, "stops_early", lambda *_: True)
        monkeypatch.setattr(slabs, "keep", None)
        model = xdmd.fit(da.from_array(data, chunks), "gdmd", 7)
    close(model.forecast(5), expected, 1e-5 if noise else 1e-11)


def test_close_frequencies_are_not_taken_for_noise_and_copied(monkeypatch):
    random = np.random.default_rng(0)
    angles = np.arange(400)[:, None] * np.array([1.0, 1.02, 1.04])
    data = np.hstack([np.cos(angles), np.sin(angles)]) @ random.standard_normal((6, 17_000))
    data += 0.02 * random.standard_normal(data.shape)
    monkeypatch.setattr(compressing, "stops_early", lambda *_: True)
    monkeypatch.setattr(Budget, "planned", 8_000_000)
    monkeypatch.setattr(slabs, "keep", None)
    with undoubted():
        model = xdmd.fit(da.from_array(data, (1, -1)), "dmd", 6)
    close(np.sort(np.angle(model.eigenvalues))[3:], angles[1], 1e-3)


def test_a_long_record_to_a_rank_holds_no_sketch_of_every_step(monkeypatch):
    monkeypatch.setattr(compressing, "stops_early", lambda *_: True)
    monkeypatch.setattr(Budget, "planned", 16_000_000)
    monkeypatch.setattr(compressing, "Sketcher", None)
    with undoubted():
        model = xdmd.fit(da.from_array(waves(6000, 200, 6, noise=0.01), (500, -1)), "dmd", 6)
    close(abs(model.eigenvalues), np.ones(6), 1e-2)


@pytest.mark.parametrize("spacing", [1, 1021, 1024, 1031])
def test_lone_points_are_found_at_any_spacing(spacing):
    angles = np.arange(300)[:, None] * np.linspace(0.3, 2.7, 4)
    data = 0.03 * np.random.default_rng(0).standard_normal((300, 8300))
    data[:, : 8 * spacing : spacing] += np.hstack([np.cos(angles), np.sin(angles)])
    sketcher = Sketcher(da.from_array(data, (30, -1)), np.dtype("f4"), 17, Budget())
    sketch = sketcher.sketch(16, np.full((1, 300), 1 / 300), lambda totals: None)
    basis = np.asarray(sketch.basis(sketch.orthonormal()[0]))
    assert (
        sketcher.by_steps and np.linalg.norm(basis[:, : 8 * spacing : spacing], axis=0).min() > 0.8
    )
