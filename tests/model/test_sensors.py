import numpy as np
import pytest
from support import close, field, undoubted, waves

import xdmd


@pytest.mark.parametrize("variant", ["dmd", "gdmd", "xdmd"])
@pytest.mark.parametrize("steps", [1, 30])
@pytest.mark.parametrize("delays", [1, 2])
def test_readings_are_the_fields_at_the_sensors(variant, steps, delays):
    data = waves(60, 40, 8) + 1
    initial = np.random.default_rng(0).standard_normal((500, delays, 40)).squeeze()
    with undoubted():
        model = xdmd.fit(data, variant, delays=delays, weights=np.linspace(1, 3, 40))
        fields = model.predict(initial, steps)
        readings = model.at([3, 17]).predict(initial, steps)
    close(readings, fields[:, :, [3, 17]])


def test_sensors_are_placed_by_coordinates():
    data = field().where(lambda u: u.lon < 40)
    sensors = xdmd.fit(data, "xdmd").at(lat=[-58, 21], lon=[11, 29])
    readings = sensors.predict(data[2], 3)
    assert readings.dims == ("time", "sensor")
    close(readings, data.values[2:6, [0, 2], [1, 3]])
    close(readings["lon"], [10, 30])
    response, offset = sensors.response(3)
    close((response * data[2]).sum(["lat", "lon"]) + offset, readings[-1])


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ({"lat": 0, "lon": 40}, "masked"),
        ({"lat": 0, "lon": 400}, "off the grid"),
        ({"lat": 0}, "needs a place along"),
        ({"depth": 0}, "no coordinate 'depth'"),
        ({"points": [[9, 9]]}, "within"),
    ],
)
def test_a_misplaced_sensor_is_refused(place, cause):
    with pytest.raises(xdmd.InputError, match=cause):
        xdmd.fit(field().where(lambda u: u.lon < 40), "dmd").at(**place)
