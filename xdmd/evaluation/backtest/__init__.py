"""Forecasts from earlier origins, scored beside simple baselines."""
