"""Figures and the HTML page. They read results and compute none."""
