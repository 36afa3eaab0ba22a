import numpy as np
import pytest
import scipy.io
import xarray as xr
from support import close, sample, waves

import xdmd
from xdmd.io.runs import read_runs
from xdmd.options import Options

X, TIMES = np.linspace(-5, 5, 2000), np.arange(44) / 4
COLUMNS = np.cos(X[:, None] - TIMES) + np.sin(2.3 * TIMES + 3 * X[:, None]) / np.cosh(X[:, None])
U = waves(24, 20).reshape(24, 4, 5).transpose(1, 2, 0)


def opened(tmp_path, **arrays):
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    return xdmd.open_snapshots(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["t", "tt", "tspan", "t_star", "time_vector"])
def test_a_field_called_t_hides_no_times_and_a_mask_is_no_state(name, tmp_path):
    data = opened(tmp_path, T=U, mask=U[..., 0] > 0, tol=1e-3, **{name: TIMES[:24]})
    assert [n for n in data if "time" in data[n].dims] == ["T"]
    close(data["time"], TIMES[:24])
    close(data["T"], U)
    assert (data["mask"] == (data["T"].isel(time=0) > 0)).all()


def test_a_series_called_t_is_not_the_times(tmp_path):
    assert "time" not in opened(tmp_path, u=U, T=U[0, 0], x=np.arange(5), y=np.arange(4)).coords


def test_the_grid_of_a_mat_file_tells_the_time_axis_and_reaches_the_forecast(tmp_path):
    x, y = np.meshgrid(np.arange(5.0), np.arange(4.0))
    opened(tmp_path, u=U[..., :20], v=2 * U[..., :20], x=x[0], Y=y)
    forecast = xdmd.fit(tmp_path / "a.mat", "dmd").forecast(4)
    close(forecast["v"], 2 * U[..., 20:])
    close(forecast["u"]["x"], x[0])
    close(forecast["v"]["Y"], y)


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_snapshots_in_columns_are_doubted(scale, tmp_path):
    np.save(tmp_path / "u.npy", COLUMNS * scale)
    for data in COLUMNS * scale, tmp_path / "u.npy":
        with pytest.warns(xdmd.ModelWarning, match="axis 1; give dim=1"):
            read_runs(data, Options())
        read_runs(data, Options(dim=0))


def test_dim_names_the_axis_of_an_array():
    model = xdmd.fit(COLUMNS[:, :40], "dmd", dim=1)
    close(model.forecast(4), COLUMNS[:, 40:])
    close(model.predict(COLUMNS[:, 0], 5), COLUMNS[:, :6])
    delayed = xdmd.fit([COLUMNS[:, :20], COLUMNS[:, 20:]], "dmd", dim=-1, delays=2)
    close(delayed.predict(COLUMNS[:, :2], 5), COLUMNS[:, 1:7])


def test_a_list_of_frames_is_doubted(tmp_path):
    frames = list(COLUMNS.T.reshape(-1, 40, 50))
    for number, frame in enumerate(frames[:20]):
        np.save(tmp_path / f"{number}.npy", frame)
    for data in frames, list(COLUMNS.T), str(tmp_path / "*.npy"):
        with pytest.warns(xdmd.ModelWarning, match="stack them"):
            read_runs(data, Options())


@pytest.mark.parametrize("seed", range(5))
def test_series_and_runs_are_not_doubted(seed):
    random = np.random.default_rng(seed)
    walks = random.standard_normal((3000, 30)).cumsum(axis=0)
    runs = [waves(20, 30, seed=seed + n) for n in range(30)]
    for data in walks, walks + 100 * np.arange(30), runs, np.split(walks, 30), COLUMNS.T:
        assert len(read_runs(data, Options())) == (30 if isinstance(data, list) else 1)


def test_a_real_record_is_not_doubted():
    air = xdmd.open_snapshots(sample("A1B_north_america.nc"))["air_temperature"]
    assert isinstance(air, xr.DataArray)
    assert len(read_runs(air.values[:, 10, :40], Options())) == 1
