"""A record, and writers of one step of it, for the tests of series of files."""

from pathlib import Path

import pandas as pd
import solver_files
import xarray as xr
from support import field, waves

DAYS = pd.date_range("2019-12-20", periods=24)
U = field(times=DAYS)
V = (2 * U[:, ::-1]).assign_coords(lat=U["lat"]).rename("v")
POINTS = solver_files.POINTS
VALUES = waves(12, len(POINTS))


def netcdf(stem, fields, time=None, points=POINTS):
    coords = {"x": ("node", points[:, 0]), "y": ("node", points[:, 1])}
    coords |= {} if time is None else {"time": time}
    variables = {name: ("node", values) for name, values in fields.items()}
    xr.Dataset(variables, coords).to_netcdf(f"{stem}.nc")


def csv(stem, fields, time=None, points=POINTS):
    columns = {"x": points[:, 0], "y": points[:, 1]} | ({} if time is None else {"time": time})
    pd.DataFrame(columns | fields).to_csv(f"{stem}.csv", index=False)


def vtk(stem, fields, time=None, points=POINTS):
    step = solver_files.vtk_step(0, points, time)
    step.GetPointData().Initialize()
    step.GetCellData().Initialize()
    solver_files.attach(step.GetPointData(), **fields)
    solver_files.save_vtk(step, Path(f"{stem}.vtu"))
