"""Numbers, units and mechanisms as they are printed: `PLAIN` for a terminal, and `TYPESET` for a page."""

import math
import re
from collections.abc import Sequence

from analysis.schema.dataset import UNKNOWN_UNIT
from analysis.schema.result.estimate import Estimate

EQUILIBRIUM_MODELS = {
    "hill": "Hill model",
    "adair": "Adair model",
    "adair-tr": "Adair model with T and R spectra",
    "mwc": "Monod-Wyman-Changeux model",
}
AXES = {"time": "Time", "ph": "pH", "po2": "pO₂", "step": "Step", "retention": "Retention time"}

_SUPERSCRIPTS = str.maketrans("-0123456789.", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹˙")
_UNIT_SYMBOLS = {"uM": "µM", UNKNOWN_UNIT: "", "c0": "c₀"}
_UNIT_FACTOR = re.compile(r"(.+?)(?:\^(\d+(?:\.\d+)?))?", re.DOTALL)
# Powers of ten that are written out in full.
_WRITTEN_OUT = range(-4, 5)
_DIGITS_OF_EXACT_VALUE = 6
# An interval that reaches this many times further on one side is given by its ends.
_LOPSIDED = 1.3


class Notation:
    """In ASCII, and with units and mechanisms as a recipe spells them, so that they can be pasted into one."""

    chi_square = "chi-square"
    po2 = "pO2"
    plus_minus = "+-"
    celsius = "C"

    def number(self, value: float, digits: int = 3, *, zeros: bool = False) -> str:
        """To that many significant digits. `zeros` keeps those at the end, where they say how sure it is."""
        if not math.isfinite(value):
            return "-"
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        power = int(exponent)
        scale = self.power_of_ten(power)
        if power in _WRITTEN_OUT:
            rounded = float(f"{mantissa}e{power}")
            decimals = max(digits - 1 - power, 0)
            mantissa = f"{rounded:.{decimals}f}"
            scale = ""
        if not zeros and "." in mantissa:
            mantissa = mantissa.rstrip("0").rstrip(".")
        return mantissa + scale

    def quantity(self, value: float, unit: str, digits: int = 3) -> str:
        return f"{self.number(value, digits)} {self.unit(unit)}".rstrip()

    def estimate(self, estimate: Estimate) -> tuple[str, str]:
        """A value and its interval. One that the data does not determine must not look like a result."""
        value, low, high = estimate.value, estimate.low, estimate.high
        if not math.isfinite(value):
            return "-", "undefined"
        if estimate.basis == "fixed":
            return self.number(value, _DIGITS_OF_EXACT_VALUE), "fixed"
        if not estimate.determined or low is None or high is None:
            return f"({self.number(value, 2)})", self._limits(low, high)
        digits = _supported_digits(value, low, high)
        middle, start, end = (self.number(each, digits, zeros=True) for each in (value, low, high))
        return middle, f"{start} to {end}"

    def compact(self, estimate: Estimate) -> str:
        """For one cell of a table: `34.4 +- 0.52`, by the longer side of the interval."""
        value, interval = self.estimate(estimate)
        if not estimate.determined or estimate.low is None or estimate.high is None:
            return value
        shorter, longer = sorted([estimate.value - estimate.low, estimate.high - estimate.value])
        if longer > _LOPSIDED * shorter:
            return f"{value} [{interval}]"
        if not longer > 0 or not estimate.value:
            return value
        # The value ends at the same decimal place as the two digits of its error.
        error_power = _power(float(f"{longer:.1e}"))
        if _power(estimate.value) in _WRITTEN_OUT and error_power in range(-8, 1):
            decimals = 1 - error_power
            return f"{estimate.value:.{decimals}f} {self.plus_minus} {longer:.{decimals}f}"
        digits = 2 + _power(estimate.value) - error_power
        value = self.number(estimate.value, min(max(digits, 1), 8), zeros=True)
        return f"{value} {self.plus_minus} {self.number(longer, 2, zeros=True)}"

    def rough(self, estimate: Estimate) -> str:
        """The value alone, in brackets if it is not determined."""
        if estimate.determined:
            return self.number(estimate.value, zeros=True)
        value, _ = self.estimate(estimate)
        return value

    def power_of_ten(self, power: int) -> str:
        return f"e{power:+03d}"

    def unit(self, text: str) -> str:
        return "" if text == UNKNOWN_UNIT else text

    def model(self, label: str) -> str:
        return EQUILIBRIUM_MODELS.get(label, label)

    def _limits(self, low: float | None, high: float | None) -> str:
        limits = []
        if low is not None:
            limits.append(f"above {self.number(low)}")
        if high is not None:
            limits.append(f"below {self.number(high)}")
        if not limits:
            return "not determined"
        return f"not determined: {' and '.join(limits)}"


class _Typeset(Notation):
    """As in print."""

    chi_square = "χ²"
    po2 = "pO₂"
    plus_minus = "±"
    celsius = "°C"

    def power_of_ten(self, power: int) -> str:
        return " \N{MULTIPLICATION SIGN} 10" + str(power).translate(_SUPERSCRIPTS)

    def unit(self, text: str) -> str:
        """`1/(uM s)` becomes `µM⁻¹ s⁻¹`. What is not understood stands as it is."""
        if text.startswith("log10 of "):
            return f"log₁₀ of {self.unit(text.removeprefix('log10 of '))}"
        numerator, slash, denominator = text.partition("/")
        if "/" in denominator or "time unit" in text or text == "m/z":
            return text
        if slash and numerator == "1":
            numerator = ""
        if denominator.startswith("(") and denominator.endswith(")"):
            denominator = denominator[1:-1]
        above = [_unit_factor(factor, 1) for factor in numerator.split()]
        below = [_unit_factor(factor, -1) for factor in denominator.split()]
        return " ".join(above + below)

    def model(self, label: str) -> str:
        return super().model(label).replace("<->", "⇌").replace("->", "→")


PLAIN = Notation()
TYPESET: Notation = _Typeset()


def counted(count: int, noun: str, plural: str = "") -> str:
    if count == 1:
        return f"1 {noun}"
    return f"{count} {plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    """Such as "a, b and c", in at most that many items."""
    shown = list(names)
    if len(shown) > most:
        shown[most - 1 :] = [f"{len(shown) - most + 1} more"]
    if len(shown) < 2:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def unbroken(text: str) -> str:
    """So that a line does not end in the middle of it."""
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def _power(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _supported_digits(value: float, low: float, high: float) -> int:
    """Enough significant digits for the width of the interval to show in the last one or two."""
    if not 0 < high - low < math.inf:
        return _DIGITS_OF_EXACT_VALUE
    size_over_width = max(abs(value), abs(low), abs(high)) / (high - low)
    digits = math.floor(math.log10(size_over_width) + 2.7)
    return min(8, max(2, digits))


def _unit_factor(factor: str, sign: int) -> str:
    found = _UNIT_FACTOR.fullmatch(factor)
    assert found is not None
    symbol = _UNIT_SYMBOLS.get(found[1], found[1])
    power = sign * float(found[2] or 1)
    if power == 1:
        return symbol
    return symbol + f"{power:g}".translate(_SUPERSCRIPTS)
