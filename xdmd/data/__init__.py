"""Between Datasets and the matrix of snapshots: time axis, grid, masks, weights, inputs."""
