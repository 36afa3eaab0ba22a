"""Stands for your solver: a heated rod with cold ends, solved exactly for three sine waves."""

import numpy as np
import xarray as xr

job = globals()["snakemake"]  # Snakemake hands this to a script
x = xr.DataArray(np.linspace(0, 1, 41), dims="x")
time = xr.DataArray(0.02 * np.arange(60), dims="time")
wavenumber = xr.DataArray(np.pi * np.arange(1, 4), dims="wave")
rate = job.params.diffusivity * wavenumber**2
u = ((1 - np.exp(-rate * time)) / rate * np.sin(wavenumber * x)).sum("wave")
u.assign_coords(time=time, x=x).rename("u").to_netcdf(job.output[0])
