"""The curves of a secondary plot, fitted to a few points whose errors are partly known.

Each is linear in all its parameters but a half-saturating concentration, which is found on a grid and then refined.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.schema import thresholds
from analysis.schema.dataset import Floats

Form = Literal["constant", "line", "proportional", "quadratic", "hyperbola", "saturation"]
# The columns at concentrations c, given the half-saturating concentration.
_COLUMNS: dict[Form, Callable[[Floats, Floats], list[Floats]]] = {
    "constant": lambda c, half: [c**0],
    "line": lambda c, half: [c, c**0],
    "proportional": lambda c, half: [c],
    "quadratic": lambda c, half: [c**2, c, c**0],
    "hyperbola": lambda c, half: [half / (half + c), c / (half + c)],
    "saturation": lambda c, half: [c / (half + c)],
}
_SATURATING: tuple[Form, ...] = ("hyperbola", "saturation")
# The half-saturating concentration is sought this many times beyond those of the points.
_BEYOND = 30.0


@dataclass(frozen=True)
class Curve:
    form: Form
    coefficients: Floats
    half: float  # the half-saturating concentration; NaN if the form has none
    covariance: Floats  # of the coefficients and then ln(half), for points that err as their weights say
    squares: float

    @property
    def size(self) -> int:
        return len(self.covariance)

    def at(self, concentrations: Floats) -> Floats:
        return np.asarray(self.coefficients @ _COLUMNS[self.form](concentrations, np.asarray(self.half)))


def fit_curve(form: Form, concentrations: Floats, values: Floats, sd: Floats) -> Curve:
    def solved(halves: Floats) -> tuple[Floats, Floats, Floats]:
        columns = np.broadcast_arrays(halves[:, None], *_COLUMNS[form](concentrations, halves[:, None]))[1:]
        design = np.stack(columns, axis=2) / sd[:, None]
        lengths = np.linalg.norm(design, axis=1) + 1e-300
        coefficients = np.linalg.pinv(design / lengths[:, None]) @ (values / sd) / lengths
        squares = np.sum((values / sd - np.einsum("hrc,hc->hr", design, coefficients)) ** 2, axis=1)
        return design, coefficients, squares

    halves = np.array([np.nan])
    if form in _SATURATING:
        low, high = concentrations[concentrations > 0].min() / _BEYOND, concentrations.max() * _BEYOND
        for _ in range(3):
            halves = np.geomspace(low, high, 41)
            best = int(np.argmin(solved(halves)[2]))
            low, high = halves[max(best - 1, 0)], halves[min(best + 1, len(halves) - 1)]
        halves = halves[best : best + 1]
    (design,), (coefficients,), (squares,) = solved(halves)
    if form in _SATURATING:
        by_log_half = (solved(halves * (1 + 1e-6))[0][0] - design) @ coefficients / 1e-6
        design = np.column_stack([design, by_log_half])
    lengths = np.linalg.norm(design, axis=0) + 1e-150
    scaled = design / lengths
    covariance = np.linalg.inv(scaled.T @ scaled + 1e-14 * np.eye(len(lengths))) / np.outer(lengths, lengths)
    return Curve(form, coefficients, float(halves[0]), covariance, float(squares))


def best_curve(forms: list[Form], concentrations: Floats, values: Floats, sd: Floats) -> Curve:
    """The first of the forms, unless one with more parameters gains more than chance would give it."""
    distinct = len(np.unique(concentrations))
    curves = [fit_curve(form, concentrations, values, sd) for form in forms]
    curves = curves[:1] + [curve for curve in curves[1:] if curve.size < min(len(values), distinct + 1)]
    closest = min(curves, key=lambda curve: curve.squares)
    variance = max(closest.squares / max(len(values) - closest.size, 1), 1.0)

    def score(curve: Curve) -> float:
        # A quadratic explains nothing, so it needs more evidence than a hyperbola.
        size = curve.size + 0.5 * (curve.form == "quadratic")
        return curve.squares / variance + thresholds.WORTH_A_BEND * size

    return min(curves, key=score)
