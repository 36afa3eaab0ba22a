"""Values that stand for a missing one."""

import numpy as np


def mask_default_fill(values: np.ndarray) -> np.ndarray:
    """NaN for netCDF's default fill value, which xarray leaves in place when it is undeclared."""
    if values.dtype.kind != "f" or values.itemsize < 4 or not values.size:
        return values
    if not np.fmax.reduce(values, axis=None) > 9.9e36:
        return values
    return np.where((values > 9.96e36) & (values < 9.98e36), np.nan, values)
