"""What labels mean: CF, times, missing values, grids and meshes."""
