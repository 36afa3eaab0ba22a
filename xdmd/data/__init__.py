"""xarray and files: opening, time axes, masks, stacking and atomic writes."""
