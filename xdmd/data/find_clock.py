"""Find the regular step behind a list of times."""

from xdmd.data.clock import read_clock

__all__ = ["read_clock"]
