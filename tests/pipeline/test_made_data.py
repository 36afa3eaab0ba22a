"""Which of a user's own rules makes the data that an experiment names."""

import re

import pytest

from xdmd.pipeline.data_files import DataFiles


@pytest.mark.parametrize(
    ("path", "made"),
    [("./runs/1.nc", ["runs/1.nc"]), ("runs/*.nc", ["runs/1.nc"]), ("case/*.vtu", ["case"])],
)
def test_a_path_leads_to_the_output_that_it_stands_on(path, made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/1.nc").touch()
    assert DataFiles([path], re.compile(r"runs/.+\.nc|case").fullmatch).made == made
