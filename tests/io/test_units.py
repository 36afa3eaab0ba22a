"""Units that are spelled differently are the same, and units that differ never are."""

import numpy as np
import pytest
from support import close, field

import xdmd
from xdmd.io.conventions.units import spelled

UNITS = [
    ["K", "kelvin", "Kelvin", "degK", "degrees_K", "degrees Kelvin"],
    ["degC", "°C", "Celsius", "degree_Celsius", "deg C"],
    ["m/s", "m s-1", "m s**-1", "m.s^-1", "meter second-1", "metres per second", "m s⁻¹"],
    ["kg m-2 s-1", "kg/m2/s", "kg s-1 m**-2"],
    ["1/s", "s-1"],
    ["kg/kg", "kg kg-1"],
    ["1", "dimensionless"],
    *([units] for units in ("m3/m3", "mm", "Mm", "ms-1", "m s", "C", "0.1 K", "10 K", "", "1e-3")),
    *([units] for units in ("W/m K", "W m-1 K", "W/(m K)", "Pa", "hPa", "m", "m2")),
]


def test_each_unit_has_one_spelling_of_its_own():
    found = [set(map(spelled, spellings)) for spellings in UNITS]
    assert all(len(each) == 1 for each in found) and len(set().union(*found)) == len(UNITS)


@pytest.mark.filterwarnings("ignore::xdmd.ModelWarning")
def test_files_and_initial_states_may_spell_their_unit_anew(tmp_path):
    data = field(times=np.arange(24.0))
    data[:12].assign_attrs(units="K").to_netcdf(tmp_path / "a.nc")
    data[12:].assign_attrs(units="kelvin").to_netcdf(tmp_path / "b.nc")
    joined = xdmd.open_snapshots(tmp_path / "*.nc")["u"]
    close(joined, data)
    model = xdmd.fit(joined, "dmd")
    close(model.predict(data[-1].assign_attrs(units="Kelvin"), 2), model.predict(joined[-1], 2))
    with pytest.raises(xdmd.InputError, match="'degC', not in"):
        model.predict(data[-1].assign_attrs(units="degC"), 2)
