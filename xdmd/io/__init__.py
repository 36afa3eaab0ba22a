"""The way in: paths, the table of formats, and the reader."""
