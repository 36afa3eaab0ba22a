import numpy as np
import pytest
import xarray as xr
from support import close

from xdmd.pipeline.ingest import open_data
from xdmd.runtime.memory import Budget


@pytest.mark.parametrize(
    ("times", "even"),
    [([0, 1, 1.5, 3.75, 4.5, 6], 1.2 * np.arange(6)), ([*range(8), 7.5], np.arange(8))],
)
def test_uneven_times_are_put_on_even_steps_and_the_report_is_told(times, even, tmp_path):
    line = xr.DataArray(np.outer([1, 2], times), {"x": [0, 1], "time": times}, name="u")
    line.to_netcdf(tmp_path / "line.nc")
    data, _, _ = open_data({"path": tmp_path / "line.nc"}, Budget())
    close(data["time"], even)
    close(data["u"], np.outer([1, 2], even))
    assert "interpolated linearly" in data.title
