"""From the matrix of snapshots to a basis and coefficients: the heavy arithmetic."""
