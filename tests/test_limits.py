"""Every count that a user can give has a bound, so that a slip of the finger cannot hang a run."""

import subprocess
import sys

from support import ROOT

from xdmd.options import OPTIONS
from xdmd.pipeline.schema import schema

#: A rank is cut to the data's, and a size of memory has its own parser; a seed counts nothing.
FREE = {"rank", "memory", "seed"}


def unbounded(node, key, bounded=False):
    """The keys of whole numbers without a maximum, in a part of the config's JSON schema."""
    if isinstance(node, list):
        return {found for part in node for found in unbounded(part, key, bounded)}
    if not isinstance(node, dict):
        return set()
    bounded = bounded or "maximum" in node or "enum" in node
    found = {key} if node.get("type") == "integer" and not bounded else set()
    for name, part in node.get("properties", {}).items():
        found |= unbounded(part, name)
    for name in ("anyOf", "items", "additionalProperties"):
        found |= unbounded(node.get(name), key, bounded)
    return found


def test_every_count_in_the_config_declares_its_bound():
    whole = schema()
    assert unbounded([whole, *whole["$defs"].values()], None) == FREE


def test_every_option_that_counts_or_lists_numbers_declares_its_bound():
    counts = {
        name
        for name, option in OPTIONS.items()
        if option.flag.get("type") is int or option.flag.get("nargs") == "*"
    }
    assert counts >= {"delays", "horizon", "periods"}
    assert [name for name in counts if not OPTIONS[name].limit] == []


def test_a_huge_count_on_the_command_line_is_refused_or_works(tmp_path):
    script = [sys.executable, ROOT / "tests/huge_counts.py"]
    done = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "backtest --origins" in done.stdout
