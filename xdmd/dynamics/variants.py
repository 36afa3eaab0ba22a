"""The one table of the variants. Light enough for the command's help to import."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from xdmd.errors import InputError

#: "ones" is the paper's row of ones, truncated together with the states. "centred" treats the
#: constant as a known input, so that the fit does not depend on the origin of the units.
Bias = Literal["none", "ones", "centred"]


class Variant(NamedTuple):
    """The two switches on the one least-squares solve."""

    bias: Bias
    residual: bool

    @property
    def name(self) -> str:
        if self.bias == "centred":
            return f"centred {self._replace(bias='ones').name}"
        return next(name for name, variant in PAPER_VARIANTS.items() if variant == self)


PAPER_VARIANTS = {
    "dmd": Variant("none", False),
    "gdmd": Variant("ones", False),
    "rdmd": Variant("none", True),
    "xdmd": Variant("ones", True),
}
AUTO = "auto"
VARIANTS = (*PAPER_VARIANTS, AUTO)


def require_variants(names: Sequence[str]) -> None:
    for name in names or (None,):
        if name not in VARIANTS:
            raise InputError(f"there is no variant {name!r}; choose from {', '.join(VARIANTS)}")
