"""Tecplot's ASCII files."""
