import numpy as np
import pytest
import xarray as xr
from support import affine_system, close, counted

import xdmd
from xdmd.data.snapshots import series
from xdmd.io.runs import read_runs
from xdmd.options import Options

MATRIX, BIAS, _ = affine_system()


def ensemble(dim="member", labels=(3, 1, 7), seed=0, push=None):
    states = [np.random.default_rng(seed).standard_normal((len(labels), 6))]
    for step in range(11):
        states.append(states[-1] @ MATRIX.T + BIAS + (0 if push is None else push[step, :, None]))
    coords = {"time": np.arange(12.0), dim: list(labels)}
    return xr.DataArray(np.array(states), coords, ("time", dim, "x"), "u")


def snapshots(data, **options):
    return series(read_runs(data, Options(**options)), Options(**options))


@pytest.mark.parametrize(
    ("dim", "attrs", "options"),
    [
        ("realization", {}, {}),
        ("number", {}, {}),
        ("k", {"standard_name": "realization"}, {}),
        ("trial", {}, {"members": "trial"}),
    ],
)
def test_members_are_runs_of_one_system(dim, attrs, options):
    data = ensemble(dim)
    data[dim].attrs = attrs
    model = xdmd.fit(data, "xdmd", **options)
    assert model.modes.dims == ("mode", "x")
    assert dim not in model.bias.coords
    close(model.bias, BIAS)
    close(model.predict(data[0], 11).transpose(*data.dims), data)


def test_members_can_be_kept_as_space():
    assert snapshots(ensemble(), members=False).matrix.shape == (12, 18)
    with pytest.raises(xdmd.InputError, match="name one of: member, x"):
        snapshots(ensemble(), members="trial")
    with pytest.raises(xdmd.InputError, match="name one with members"):
        snapshots(ensemble().rename(x="number"))


def test_a_list_of_ensembles_is_all_their_members_and_ends_with_the_last():
    first, last = ensemble(), ensemble(labels=("a", "b"), seed=1)
    values, reads = counted(last.values, (12, 1, 6))
    found = snapshots([first, last.copy(data=values)])
    assert not reads
    assert list(found.members.values) == ["a", "b"]
    close(found.matrix[found.member == 4], last.sel(member="b"))
    assert snapshots([first, last[:, 0]]).members is None


@pytest.mark.parametrize("shared", [True, False])
def test_inputs_are_shared_or_matched_by_label(shared):
    push = np.random.default_rng(2).standard_normal((12, 3))
    push = push[:, [0, 0, 0]] if shared else push
    data = ensemble(push=push)
    inputs = push[:, 0] if shared else data[..., 0].copy(data=push).sortby("member")
    close(xdmd.fit(data, "xdmd", inputs=inputs).footprints, np.ones((1, 6)))
