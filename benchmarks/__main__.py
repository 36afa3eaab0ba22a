"""Measure xdmd beside its peers, and print the tables of docs/performance.md and docs/auto.md."""

import argparse
import os
import platform
import warnings
from importlib.metadata import version

from benchmarks import default, large, scaling, skill, source, speed, surrogates

PARTS = ("default", "files", "skill", "modes", "source", "surrogates", "speed", "scaling", "large")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {PARTS}; by default all")
    parser.add_argument("--gigabytes", type=float, default=8, help="the size of the large records")
    parser.add_argument("--layout", action="append", choices=large.LAYOUTS, help="only these")
    parser.add_argument("--call", action="append", choices=large.CALLS, help="only these")
    parser.add_argument(
        "--record",
        nargs=2,
        action="append",
        default=[],
        metavar=("FILE", "HORIZON"),
        help="a further record to backtest",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "dask", "pydmd"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, {libraries}")
    parts = {
        "default": default.run,
        "files": lambda: default.from_files(arguments.gigabytes),
        "modes": speed.eigenvalues,
        "source": source.run,
        "surrogates": surrogates.run,
        "speed": speed.run,
        "scaling": scaling.run,
        "skill": lambda: skill.run(arguments.record),
        "large": lambda: large.run(
            arguments.gigabytes, arguments.layout or large.LAYOUTS, arguments.call or large.CALLS
        ),
    }
    for name in arguments.parts or PARTS:
        parts[name]()


if __name__ == "__main__":
    main()
