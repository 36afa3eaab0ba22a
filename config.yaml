# yaml-language-server: $schema=workflow/config.schema.json
# Every experiment of Lu and Tartakovsky's paper. docs/config.md describes the keys.
# A file given with --configfile changes these settings: dicts merge, lists replace.
# A problem's settings default to the paper's values.

run:
  - diffusion_source
  - diffusion_exp_source
  - diffusion_dirichlet
  - diffusion_neumann
  - diffusion_noisy
  - cavity
  - cavity_noisy
  - navier_stokes
  - burgers
  - advection_1d
  - advection_2d
  - groundwater
  - diffusion_forced
  - diffusion_source_noisy

experiments:
  diffusion_source: # section 4.1, S = x
    problem: {name: diffusion_1d, source: linear, dt: 0.01, steps: 160, tests: [shifted_gaussian]}
    train: 81 # snapshots, so 80 pairs; the rest test extrapolation
    interpolation: {pairs: 20, seed: 0}
    dense: true # also evaluate the paper's literal formula, Y @ pinv(X)

  diffusion_exp_source: # section 4.1, S = exp(x)
    problem: {name: diffusion_1d, source: exponential, dt: 0.01, steps: 160}
    train: 81
    interpolation: {pairs: 20, seed: 0}
    dense: true

  diffusion_dirichlet: # supplement, case 1
    problem: {name: diffusion_1d, source: none, boundary: dirichlet, initial: uniform, steps: 160}
    train: 81
    interpolation: {pairs: 20, seed: 0}
    dense: true

  diffusion_neumann: # supplement, case 2
    problem: {name: diffusion_1d, source: none, dt: 0.01, steps: 160}
    train: 81
    interpolation: {pairs: 20, seed: 0}
    dense: true

  diffusion_noisy: # supplement, case 3
    noise: {twin: diffusion_dirichlet, level: 1.0e-3, seed: 0}
    train: 81
    interpolation: {pairs: 20, seed: 0}
    dense: true

  cavity: # section 4.2
    problem: {name: cavity, triangles: 1633, dt: 5, steps: 2000}
    train: 1201
    interpolation: {pairs: 600, seed: 0}
    dense: true

  cavity_noisy: # section 4.2, with noise
    noise: {twin: cavity, level: 1.0e-3, seed: 0}
    train: 1201
    rtol: 1.0e-4
    interpolation: {pairs: 600, seed: 0}

  navier_stokes: # section 4.3: t = 7.5 to 11.25 trains, and up to 15 tests
    problem: {name: navier_stokes, dx: 0.02, dt: 0.0015, steps: 5000}
    train: 2501
    interpolation: {pairs: 1000, seed: 0}
    dense: true
    timed: true # for Table 1

  burgers: # supplement: t = 0 to 2 trains
    problem: {name: burgers, dx: 0.05, dt: 0.001, steps: 4000}
    train: 2001
    interpolation: {pairs: 500, seed: 0}
    dense: true

  advection_1d: # supplement: t = 0 to 4 trains
    problem: {name: advection_1d, dx: 0.04, dt: 0.04, steps: 200, seed: 0}
    train: 101
    interpolation: {pairs: 49, seed: 0}
    dense: true

  advection_2d: # supplement; with its velocity of -2.75 the plumes leave, and test nothing
    problem: {name: advection_2d, velocity: 2.75, members: 4000, seed: 0}
    blocks: 2 # jobs that simulate side by side

  groundwater: # section 4.4 and supplement
    problem: {name: groundwater, members: 2000, seed: 0}
    blocks: 4

  # Beyond the paper.

  diffusion_forced: # a second source, whose known strength varies in time
    problem: {name: diffusion_1d, forcing: true, steps: 160, seed: 0, tests: [new_schedule]}
    train: 81
    interpolation: {pairs: 39, seed: 0}

  diffusion_source_noisy: # S = x again: noise spoils b / dt, but not recover_source
    noise: {twin: diffusion_source, level: 1.0e-3, seed: 0}
    train: 81

  groundwater_inversion: # not in `run`; ask for it: snakemake --cores 2 groundwater_inversion
    inversion: {surrogate: groundwater, wells: 20, noise: 0.005, releases: 20, seed: 0}

  # These too are made only when they are asked for by name.

  wake_sweep: # the wake at viscosities that were never simulated
    problem: {name: navier_stokes, dt: 0.003, steps: 500}
    sweep:
      train: {viscosity: [0.0008, 0.00095, 0.0011, 0.00125, 0.0014, 0.00155, 0.0017]}
      test: {viscosity: [0.00087, 0.00117, 0.00133, 0.00162]}

  uncertainty: # Monte Carlo over an uncertain velocity and diffusivity
    problem: {name: advection_1d, tests: []}
    sweep:
      train: {velocity: [0.5, 0.625, 0.75, 0.875, 1], diffusivity: [0.05, 0.1, 0.15, 0.2]}
      test: {velocity: [0.56, 0.81, 0.94], diffusivity: [0.07, 0.17]}
      draws: 1000

  burgers_quadratic: # new initial states, with and without products of the state
    problem: {name: burgers, initial: waves, dt: 0.01, steps: 100}
    degree: 2
    sweep:
      train: {seed: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]}
      test: {seed: [16, 17, 18, 19]}
