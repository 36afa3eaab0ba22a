"""Sizes far above any real use, past which a request is a mistake. docs/limits.md lists them."""

from typing import NamedTuple

from xdmd.errors import InputError


class Limit(NamedTuple):
    most: int
    unit: str
    remedy: str

    def check(self, what: str, size: float) -> None:
        """Refuse `size` before anything is allocated for it."""
        if size > self.most:
            raise InputError(
                f"{what} is past the limit of {self.most:,} {self.unit}; {self.remedy}"
            )


#: A thousand years of hours. Each step is dated, driven and rolled out in memory.
STEPS = Limit(10**7, "steps", "ask for fewer, or take longer ones")
#: Bounds triple a forecast's size, and are a guess long before this.
BOUNDED_STEPS = Limit(10**6, "steps with an interval", "ask for fewer, or leave the interval out")
#: A million futures give a chance to a twentieth of a percent.
SAMPLES = Limit(10**6, "samples", "ask for fewer; a thousand give a chance to within 2%")
#: A year of hours. The regression is cubic in the delays.
DELAYS = Limit(10**4, "delays", "use fewer, or thin the record")
#: A cubic term has too many unknowns for any rank that is of use.
DEGREE = Limit(2, "as a degree", "give 1 for a linear map, or 2 for a quadratic one")
#: Each period adds its harmonics to every regression. Tide tables use 37.
PERIODS = Limit(50, "periods", "give the strongest, or leave them out to have them found")
#: Each origin is a whole fit.
ORIGINS = Limit(10**4, "origins", "use fewer; a few dozen measure the skill well")
#: A figure with more panels or curves cannot be read.
PANELS = Limit(100, "modes in a figure", "ask for fewer; `model.modes` holds them all")
#: The paper's largest ensemble has 4,000.
MEMBERS = Limit(10**6, "members", "use fewer")
#: A sampler keeps every walker's place at every step. The paper's config draws 192,000.
DRAWS = Limit(10**7, "draws", "use fewer walkers or steps")
#: A petabyte is more than any machine has.
MEMORY = Limit(10**15, "bytes", "give a size such as '2GB'")
#: The paper's config has 3 kB, 300 values and 6 levels. An alias counts each time it is used.
CONFIG_BYTES = Limit(10**6, "bytes", "name the data with a glob, and check that this is the config")
CONFIG_VALUES = Limit(10**5, "values", "name the data with a glob, or use fewer aliases")
CONFIG_DEPTH = Limit(20, "levels", "no key lies that deep, so mend the brackets or the indents")
#: Snakemake plans some hundred jobs a second.
BLOCKS = Limit(10**4, "jobs", "use fewer")
#: Values in one result: 8 TB, whose dask graph alone takes most of a gigabyte.
RESULT = Limit(10**12, "values", "ask for fewer steps or states at a time")
#: Values in a simulation's snapshots: 8 TB, where the paper's largest has 0.3 GB.
SIMULATED = Limit(10**12, "values", "use a coarser grid, or fewer steps or members")
