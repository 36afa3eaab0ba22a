"""The Model, its file, its modes, sensors and intervals."""
