"""The times that the names of files stand for."""

import numpy as np
import pytest

from xdmd.io.conventions.names import numbers_in


@pytest.mark.parametrize(
    ("names", "times"),
    [
        ("u0.9 u0.10 u0.12 u0.13 u0.14", [9, 10, 12, 13, 14]),
        ("u_0.05 u_0.1 u_0.15 u_0.25", [0.05, 0.1, 0.15, 0.25]),
        ("u_0.013 u_0.1 u_0.25 u_0.7", [0.013, 0.1, 0.25, 0.7]),
        ("t_-0.5 t_0 t_0.5", [-0.5, 0, 0.5]),
        ("u_-2 u_-1 u_0 u_3", [-2, -1, 0, 3]),
        ("u_0.05 u_0.10 u_0.15", [0.05, 0.1, 0.15]),
        ("u0.5 u0.15 u0.25", [5, 15, 25]),
        ("u-1 u-2 u-3", [1, 2, 3]),
        ("u_0p5 u_0p75 u_1", [0.5, 0.75, 1]),
        ("u_5e-05 u_0.0001 u_0.00015", [5e-5, 1e-4, 1.5e-4]),
        ("u_200001 u_200002 u_200003", [200001, 200002, 200003]),
        ("u_199911 u_199912 u_200001", ["1999-11", "1999-12", "2000-01"]),
        ("u.1850-11 u.1850-12 u.1851-01", ["1850-11", "1850-12", "1851-01"]),
        ("A2019364 A2019365 A2020001", ["2019-12-30", "2019-12-31", "2020-01-01"]),
        ("u_2020_02_28 u_2020_02_29 u_2020_03_01", ["2020-02-28", "2020-02-29", "2020-03-01"]),
        ("u20200101_235930 u20200102_000000", ["2020-01-01T23:59:30", "2020-01-02"]),
        ("d_2020-01-01_23:00:00 d_2020-01-02_00:00:00", ["2020-01-01T23", "2020-01-02"]),
        ("v20240101_20200131 v20240101_20200201", ["2020-01-31", "2020-02-01"]),
    ],
)
def test_what_names_say(names, times):
    found = numbers_in(names.split())
    np.testing.assert_array_equal(found, np.array(times, found.dtype))


def test_any_names_give_distinct_times_or_none():
    pieces = ["t", "_", "-", ".", "/", "p", "e", "0", "5", "2020", "02", "366", "9" * 400, "٣"]
    random = np.random.default_rng(0)
    for _ in range(300):
        form, names = random.choice(pieces, 6), []
        for _ in range(3):
            form[random.integers(6)] = random.choice(pieces)
            names.append("".join(form))
        times = numbers_in(names)
        assert times is None or len(set(times[np.isfinite(times)])) == 3


@pytest.mark.parametrize("step", [0.001, 0.02, 0.05, 0.1, 0.125, 0.3, 2.5, 40])
@pytest.mark.parametrize("spelling", ["g", ".3f", "08.3f", ".4e"])
def test_times_in_names_keep_their_order_however_they_are_spelled(step, spelling):
    for first, last in (0, 12), (1, 4), (7, 30):
        times = numbers_in([f"u_{n * step:{spelling}}" for n in range(first, last) if n != 9])
        assert (np.diff(times) > 0).all()
