"""Estimate the values that are missing now and then, between reading and compressing."""
