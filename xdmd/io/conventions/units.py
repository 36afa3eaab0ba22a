"""One spelling for each unit, so that files which write it differently still agree."""

import re
from collections import Counter
from typing import Any

#: The names, in any case, that stand for each symbol. Symbols keep their case: mm is not Mm.
_NAMES = {
    "K": r"kelvins?|deg(rees?)?_?k(elvin)?|°k",
    "degC": r"celsius|deg(rees?)?_?c(elsius)?|°c|℃",
    "degF": r"fahrenheit|deg(rees?)?_?f(ahrenheit)?|°f",
    "m": r"met(er|re)s?",
    "mm": r"millimet(er|re)s?",
    "cm": r"centimet(er|re)s?",
    "km": r"kilomet(er|re)s?",
    "s": r"secs?|seconds?",
    "min": r"mins|minutes?",
    "h": r"hrs?|hours?",
    "d": r"days?",
    "kg": r"kilograms?",
    "Pa": r"pascals?",
    "hPa": r"hectopascals?|mbar|millibars?",
    "W": r"watts?",
    "J": r"joules?",
    "%": r"percent",
    "1": r"dimensionless|unitless",
}
_FACTOR = re.compile(r"(/?)([^\d/+-]+|1$)([-+]?\d+)?")


def _symbol(name: str) -> str:
    named = (symbol for symbol, names in _NAMES.items() if re.fullmatch(names, name.lower()))
    return next(named, name)


def spelled(units: Any) -> str:
    """The same text for m/s, m s**-1 and "metre second-1". Nothing is converted, and what is not
    a product of powers stays as it is."""
    given = str(units).strip()
    text = re.sub(r"\*\*|\^", "", given).translate(str.maketrans("⁻¹²³", "-123"))
    text = re.sub(r"(?i)\b(deg(?:rees?)?) ", r"\1_", text)
    text = re.sub(r"\s*/\s*| per ", " /", text)
    powers: Counter[str] = Counter()
    divided = False
    for word in re.split(r"[\s*·]+|\.(?!\d)", text):
        factor = _FACTOR.fullmatch(word)
        # People mean either of two things by W/m K.
        if not factor or "(" in word or (divided and not factor[1]):
            return given
        divided = bool(factor[1])
        powers[_symbol(factor[2])] += int(factor[3] or 1) * (-1 if divided else 1)
    del powers["1"]
    # A power of zero is kept, since a share in kg/kg is not one in m3/m3.
    return " ".join(f"{symbol}{power}" for symbol, power in sorted(powers.items())) or "1"
