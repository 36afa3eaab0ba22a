# yaml-language-server: $schema=../config.schema.json
# Every rule, on coarse grids, in about a minute. The numbers are not the paper's.
#   snakemake --cores 2 --configfile workflow/examples/small.yaml
run: [diffusion_forced, cavity_noisy, groundwater, groundwater_inversion, sea_surface, heat_sweep]
experiments:
  diffusion_forced:
    dense: true
    timed: true
  cavity:
    problem: {triangles: 200, dt: 100, steps: 100}
    train: 61
    interpolation: {pairs: 30}
  cavity_noisy:
    train: 61
    interpolation: null
  groundwater:
    problem: {dx: 4, radius: 4, members: 300, tests: [line_source]}
    blocks: 2
  groundwater_inversion:
    inversion: {noise: 0.05, releases: 2, walkers: 16, steps: 300}
  sea_surface:
    data: {path: "package:iris_sample_data/sample_data/ostia_monthly.nc"}
    train: 42
    origins: 2
    variants: [xdmd, auto]
  heat_sweep:
    problem: {name: diffusion_1d, dx: 0.025, steps: 40}
    sweep:
      train: {diffusivity: [0.05, 0.1, 0.15, 0.2]}
      test: {diffusivity: [0.12]}
      draws: 50
