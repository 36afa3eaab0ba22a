"""netCDF files, classic or built on HDF5."""

from xdmd.io.readers.netcdf.decoding import decode, open_netcdf
from xdmd.io.readers.netcdf.files import is_netcdf
from xdmd.io.readers.netcdf.groups import open_fields, open_groups

__all__ = ["decode", "is_netcdf", "open_fields", "open_groups", "open_netcdf"]
