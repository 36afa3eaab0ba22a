import re

import pytest
from pydantic import ValidationError

from xdmd.problems import problem_class


def refusal(name, settings):
    with pytest.raises(ValidationError) as caught:
        problem_class(name)(**settings)
    (error,) = caught.value.errors()
    return str(error["ctx"]["error"])


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("advection_1d", {"dt": 0.1}, "dt = 0.1 is unstable: the Courant number is 2.5"),
        ("advection_1d", {"velocity": 1.5}, "dt = 0.04 is unstable: the Courant number is 1.5"),
        ("burgers", {"dt": 0.1}, "dt = 0.1 is unstable: the diffusion number is 2"),
        ("burgers", {"dt": 0.1, "viscosity": 0.001}, "the Courant number is 4"),
        ("navier_stokes", {"dt": 0.02}, "dt = 0.02 is unstable: the Courant number"),
        ("navier_stokes", {"viscosity": 0.7}, "dt = 0.0015 is unstable: the diffusion number"),
        ("navier_stokes", {"viscosity": 1e-4}, "the cell Reynolds number is 200"),
        ("diffusion_1d", {"dx": 0.03}, "dx = 0.03 does not divide the length 1"),
        ("advection_1d", {"dx": 0.3}, "dx = 0.3 does not divide the length 8"),
        ("advection_2d", {"dx": 0.3}, "dx = 0.3 does not divide the length 10"),
        ("burgers", {"dx": 0.3}, "dx = 0.3 does not divide the length 2"),
        ("groundwater", {"dx": 3}, "dx = 3 does not divide the length 64"),
        ("navier_stokes", {"dx": 0.03}, "dx = 0.03 does not divide the length 1"),
        ("diffusion_1d", {"tests": ["new_schedule"]}, "nothing is forced"),
        ("diffusion_1d", {"forcing": True, "hold": 200}, "hold = 200 keeps the forcing constant"),
        ("diffusion_1d", {"ends": [0, 1]}, "ends has no effect"),
    ],
)
def test_a_refusal_names_the_cause_and_a_value_that_works(name, settings, cause):
    message = refusal(name, settings)
    assert cause in message
    key, value = re.search(r"; use (\w+) [<>]?= (\S+)$", message).groups()
    problem_class(name)(**settings | {key: value})


def test_the_suggested_step_is_the_limit_itself():
    assert refusal("advection_1d", {"dt": 0.1}).endswith("use dt <= 0.04")


@pytest.mark.parametrize("settings", [{"x_range": [30, 10]}, {"y_range": [0, 100]}])
def test_training_centres_must_lie_in_the_aquifer(settings):
    (key,) = settings
    assert re.match(rf"{key} = .* within \[0, (128|64)\]", refusal("groundwater", settings))


def test_a_case_is_listed_once():
    assert "one_plume more than once" in refusal("advection_2d", {"tests": ["one_plume"] * 2})
