"""Arrays only: compression, rank rules, least squares, roll-out and spectrum."""
