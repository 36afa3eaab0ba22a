"""The hidden source, from the knowledge that a PDE is local. It forecasts nothing."""
