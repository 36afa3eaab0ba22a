"""What a release stored opens in every later one, and gives the same answers."""

import json

import numpy as np
import pytest
from formats.cases import answers
from support import ROOT

import xdmd
from xdmd.io.snapshot_file import SnapshotFile

FOLDERS = sorted((ROOT / "tests/formats").glob("version_*"))


STORED = [(f, name) for f in FOLDERS for name in json.loads((f / "answers.json").read_text())]


def unique_modes(real, imag):
    """The modes of a repeated eigenvalue are not unique, and each LAPACK picks its own."""
    gaps = abs(np.subtract.outer(real + 1j * imag, real + 1j * imag))
    return np.flatnonzero((gaps < 1e-6).sum(axis=0) == 1)


@pytest.mark.parametrize(("folder", "name"), STORED, ids=lambda part: getattr(part, "name", part))
def test_a_stored_model_gives_its_stored_answers(folder, name, tmp_path):
    stored = json.loads((folder / "answers.json").read_text())[name]
    model = xdmd.load(folder / f"{name}.xdmd")
    model.save(tmp_path / "again.nc")
    for opened in model, xdmd.load(tmp_path / "again.nc"):
        found = answers(name, opened)
        for key, values in stored.items():
            pair = np.array([found[key], values])
            if key in ("amplitudes", "residuals"):
                pair = pair[:, unique_modes(*np.split(np.array(stored["eigenvalues"]), 2))]
            np.testing.assert_allclose(*pair, rtol=1e-8, atol=1e-9, err_msg=key)


def test_a_snapshot_file_of_version_1_opens_whole():
    path = ROOT / "tests/formats/version_1/snapshots.xdmd"
    file = SnapshotFile.open(path)
    assert (file.state, file.time, file.inputs) == (["u"], "time", ["strength"])
    assert file.tests()["new_schedule"]["u"].shape == (13, 5)
    gaussian = np.exp(-20 * (file.data["x"] - 0.5) ** 2)
    np.testing.assert_allclose(xdmd.open_snapshots(path)["u"][0], gaussian)
