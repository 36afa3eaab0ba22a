"""Plain HDF5."""

from xdmd.io.readers.hdf5.layouts import is_plain, open_hdf5

__all__ = ["is_plain", "open_hdf5"]
