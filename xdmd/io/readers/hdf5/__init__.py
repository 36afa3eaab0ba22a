"""Plain HDF5."""

from xdmd.io.readers.hdf5.layouts import open_hdf5

__all__ = ["open_hdf5"]
