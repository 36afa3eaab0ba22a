"""OpenFOAM's cases."""
