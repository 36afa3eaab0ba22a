# In a clone, `conda env create -f environment.yml` gives the pipeline, the command and the tests.
# The rules declare the same environment, without the part for pip.
# A test keeps the versions in step with pyproject.toml.
name: xdmd
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - av>=14.0
  - cfgrib>=0.9.15
  - cftime>=1.6.4
  - dask-core>=2025.5
  - distributed>=2025.5
  - emcee>=3.1
  - h5py>=3.12.1
  - imagecodecs>=2024.9.22
  - iris-sample-data>=2.5.2
  - jinja2>=3.1
  - lxml>=5.0
  - matplotlib-base>=3.9
  - netcdf4>=1.7.2
  - numpy>=2.0
  - openpyxl>=3.1.2
  - pandas>=2.3.3
  - pillow>=10.1
  - pyarrow>=17.0
  - pydantic>=2.11
  - pygments>=2.18
  - python-eccodes>=2.43
  - pyyaml>=6.0
  - scikit-fem>=10.0
  - scipy>=1.15.3
  - threadpoolctl>=3.5
  - tifffile>=2024.8.30
  - vtk>=9.4
  - xarray>=2026.1
  - zarr>=3.0.8
  - pip
  - pip:
      - snakemake>=9.27
      - snakemake-executor-plugin-slurm>=2.0
      - --editable .[dev]
