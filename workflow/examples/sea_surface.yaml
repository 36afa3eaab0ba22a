# yaml-language-server: $schema=../config.schema.json
# Monthly sea-surface temperature (the Met Office's OSTIA analysis): train on 42 months, forecast 12.
# The file comes with the package iris-sample-data.
#   snakemake --cores 2 --configfile workflow/examples/sea_surface.yaml
run: [sea_surface]
experiments:
  sea_surface:
    data:
      path: package:iris_sample_data/sample_data/ostia_monthly.nc
      variables: [surface_temperature]
    train: 42
