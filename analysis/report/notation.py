"""Numbers, units and mechanisms as they are printed."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

Section = Mapping[str, Any]  # a Result, or any part of one

_RAISED = str.maketrans("-0123456789.", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹˙")
MODELS = {
    "hill": "Hill model",
    "adair": "Adair model",
    "adair-tr": "Adair model with T and R spectra",
    "mwc": "Monod-Wyman-Changeux model",
}
AXES = {"time": "Time", "ph": "pH", "po2": "pO₂", "step": "Step", "retention": "Retention time"}
_OWN_UNITS = {"uM": "µM", "unknown": "", "c0": "c₀"}


def number(value: float, digits: int = 3, *, zeros: bool = False) -> str:
    """To that many significant digits. `zeros` keeps those at the end, where they say how sure it is."""
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power, scale = int(exponent), ""
    if -4 <= power < 5:
        mantissa = f"{float(f'{mantissa}e{power}'):.{max(digits - 1 - power, 0)}f}"
    else:
        scale = " \N{MULTIPLICATION SIGN} 10" + str(power).translate(_RAISED)
    if not zeros and "." in mantissa:
        mantissa = mantissa.rstrip("0").rstrip(".")
    return mantissa + scale


def estimate(parameter: Section) -> tuple[str, str]:
    """A value and its interval. One that the data does not determine must not look like a result."""
    value, low, high = (parameter.get(key) for key in ("value", "low", "high"))
    if value is None:
        return "-", "undefined"
    if parameter.get("method") == "fixed":
        return number(value, 6), "fixed"
    if not parameter["determined"] or low is None or high is None:
        limits = " and ".join(
            f"{w} {number(x)}" for w, x in (("above", low), ("below", high)) if x is not None
        )
        return f"({number(value, 2)})", f"not determined: {limits}" if limits else "not determined"
    digits = 6
    if high > low:
        # The same rule as on the terminal: the interval's width shows in one or two digits.
        sharpness = max(abs(value), abs(low), abs(high)) / (high - low)
        digits = min(8, max(2, math.floor(math.log10(sharpness) + 2.7)))
    middle, start, end = (number(each, digits, zeros=True) for each in (value, low, high))
    return middle, f"{start} to {end}"


def unit(text: str) -> str:
    """`1/(uM s)` becomes `µM⁻¹ s⁻¹`. What is not understood stands as it is."""
    if text.startswith("log10 of "):
        return f"log₁₀ of {unit(text.removeprefix('log10 of '))}"
    above, slash, below = text.partition("/")
    if "/" in below or "time unit" in text or text == "m/z":
        return text
    if below.startswith("(") and below.endswith(")"):
        below = below[1:-1]
    factors = []
    for sign, side in ((1, "" if slash and above == "1" else above), (-1, below)):
        for factor in filter(None, side.split(" ")):
            found = re.fullmatch(r"(.+?)(?:\^(\d+(?:\.\d+)?))?", factor, re.DOTALL)
            assert found is not None
            power = sign * float(found[2] or 1)
            factors.append(
                _OWN_UNITS.get(found[1], found[1]) + f"{power:g}".translate(_RAISED) * (power != 1)
            )
    return " ".join(factors)


def quantity(value: float, of_unit: str, digits: int = 3) -> str:
    return f"{number(value, digits)} {unit(of_unit)}".rstrip()


def model_name(label: str) -> str:
    return MODELS.get(label) or label.replace("<->", "⇌").replace("->", "→")


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    shown = list(names) if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
