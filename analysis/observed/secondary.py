"""The secondary plots: observed rates, amplitudes and initial rates against the concentration that was varied."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.fitting.intervals import linear_estimate
from analysis.observed.curves import Curve, Form, best_curve
from analysis.preprocess.experiment import Experiment
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.result.estimate import Estimate
from analysis.schema.result.observed import Observed, SecondaryPlot, Shape

Plotted = Literal["rate", "amplitude", "initial_rate", "slope"]
LEAST_CONCENTRATIONS = 3
_CURVE_POINTS = 60
RATE_FORMS: list[Form] = ["constant", "line", "hyperbola", "quadratic"]
_FORMS: dict[Plotted, list[Form]] = {
    "rate": RATE_FORMS,
    "amplitude": ["constant", "proportional", "saturation", "line", "hyperbola"],
    "initial_rate": ["proportional", "constant", "saturation", "quadratic"],
    "slope": ["proportional", "constant", "saturation", "quadratic"],
}
# The names of each form's coefficients, and of its half-saturating concentration.
_NAMES: dict[tuple[Plotted, Form], tuple[str, ...]] = {
    ("rate", "constant"): ("k",),
    ("rate", "line"): ("kon", "koff"),
    ("rate", "hyperbola"): ("k0", "kinf", "Khalf"),
    ("amplitude", "saturation"): ("Amax", "Khalf"),
    ("amplitude", "hyperbola"): ("A0", "Ainf", "Khalf"),
    ("initial_rate", "saturation"): ("Vmax", "Km"),
    ("slope", "saturation"): ("Vmax", "Km"),
}
_PLAIN_NAMES: dict[Form, tuple[str, ...]] = {
    "constant": ("mean",),
    "proportional": ("gradient",),
    "line": ("gradient", "intercept"),
    "quadratic": ("curvature", "gradient", "intercept"),
}
_FORMULAS: dict[Form, str] = {
    "constant": "{0}",
    "proportional": "{0} * {c}",
    "line": "{0} * {c} + {1}",
    "quadratic": "{0} * {c}^2 + {1} * {c} + {2}",
    "hyperbola": "({0} * {2} + {1} * {c}) / ({2} + {c})",
    "saturation": "{0} * {c} / ({1} + {c})",
}
# The power of the concentration by which each coefficient is multiplied.
_POWERS: dict[Form, tuple[int, ...]] = {"proportional": (1,), "line": (1, 0), "quadratic": (2, 1, 0)}


def varied_species(experiments: Sequence[Experiment]) -> str | None:
    """The one whose concentration differs among the kinetic experiments, if nothing else does."""
    conditions = [experiment.conditions for experiment in experiments if experiment.axis == "time"]
    if len({(each.temperature_c, frozenset(each.conditions.items())) for each in conditions}) > 1:
        return None
    mixtures = [each.concentrations for each in conditions]
    names = {name for mixture in mixtures for name in mixture}
    varied = [name for name in names if len({mixture.get(name, 0.0) for mixture in mixtures}) > 1]
    return varied[0] if len(varied) == 1 else None


def secondary_plots(
    experiments: Sequence[Experiment],
    observed: Sequence[Observed | None],
    amount_unit: str,
    *,
    is_turnover: bool,
) -> list[SecondaryPlot]:
    """The phases of a progress curve mean nothing, so for a turnover only the rates of change are plotted."""
    species = varied_species(experiments)
    if species is None:
        return []
    amounts = [experiment.conditions.concentrations.get(species, 0.0) for experiment in experiments]
    points = [
        (amount, each)
        for amount, each in zip(amounts, observed, strict=True)
        if each is not None and amount > 0
    ]
    plotter = _Plotter(species, amount_unit, experiments[0].time_unit)
    plots = [] if is_turnover else list(_of_phases(plotter, points))
    are_straight = not any(plot.of == "rate" for plot in plots)
    if are_straight:
        plots += plotter.plot("initial_rate", None, [(amount, each.initial_rate) for amount, each in points])
    slopes = [(amount, each.slope) for amount, each in points if each.slope is not None and each.phases]
    if 2 * len(slopes) > len(points):
        plots += plotter.plot("slope", None, slopes)
    return plots


def _of_phases(plotter: "_Plotter", points: list[tuple[float, Observed]]) -> Iterator[SecondaryPlot]:
    """Traces with more phases than is usual give their largest, and those with fewer are left out."""
    counts = Counter(len(each.phases) for _, each in points)
    usual = max(counts, key=lambda count: (counts[count], -count), default=0)
    chosen = []
    for amount, each in points:
        if len(each.phases) >= usual:
            largest = sorted(each.phases, key=lambda phase: -abs(phase.amplitude.value))[:usual]
            chosen.append((amount, sorted(largest, key=lambda phase: -phase.rate.value)))
    for place in range(usual):
        yield from plotter.plot(
            "rate", place + 1, [(amount, phases[place].rate) for amount, phases in chosen]
        )
        yield from plotter.plot(
            "amplitude", place + 1, [(amount, phases[place].amplitude) for amount, phases in chosen]
        )


@dataclass(frozen=True)
class _Plotter:
    species: str
    amount_unit: str
    time_unit: str

    def plot(
        self, of: Plotted, phase: int | None, points: Sequence[tuple[float, Estimate]]
    ) -> list[SecondaryPlot]:
        """Nothing if too few of the points are determined."""
        usable = [(amount, each.value, each.standard_error) for amount, each in points if each.determined]
        if len({amount for amount, _, _ in usable}) < LEAST_CONCENTRATIONS:
            return []
        amounts, values, errors = np.array(sorted(usable)).T
        values = values * np.sign(values[-1])
        # Pipetting and gain scatter the points by more than each fit can know.
        sd = np.hypot(errors, thresholds.USUAL_PIPETTING * np.abs(values))
        curve = best_curve(_FORMS[of], amounts, values, sd)
        names = _NAMES.get((of, curve.form)) or _PLAIN_NAMES[curve.form]
        if names[0] == "kon" and curve.coefficients[0] < 0:
            names = _PLAIN_NAMES["line"]
        misses = (values - curve.at(amounts)) / np.hypot(sd, thresholds.LARGE_PIPETTING * np.abs(values))
        fits = misses @ misses < 2 * max(len(values) - curve.size, 1)
        grid = np.linspace(0, amounts[-1], _CURVE_POINTS if fits else 0)
        found = SecondaryPlot(
            of=of,
            phase=phase,
            species=self.species,
            unit=points[0][1].unit,
            concentrations=amounts,
            values=values,
            standard_errors=errors,
            shape=_shape_of(curve) if fits else "none",
            formula=_FORMULAS[curve.form].format(*names, c=f"[{self.species}]") if fits else "",
            parameters=dict(zip(names, self._estimates(curve, of, errors / sd), strict=True)) if fits else {},
            curve=(grid, curve.at(grid)),
        )
        return [found]

    def _estimates(self, curve: Curve, of: Plotted, own_shares: Floats) -> Iterator[Estimate]:
        """The errors are those that the scatter about the curve shows, and no less than the points' own."""
        degrees_of_freedom = len(own_shares) - curve.size
        errors: Floats = np.sqrt(
            np.diag(curve.covariance)
            * max(curve.squares / max(degrees_of_freedom, 1), float(np.mean(own_shares**2)))
        )
        powers = _POWERS.get(curve.form, (0,) * len(curve.coefficients))
        for value, error, power in zip(curve.coefficients, errors, powers, strict=False):
            yield linear_estimate(value, {"line_scatter": error}, degrees_of_freedom, self._unit(of, power))
        if np.isfinite(curve.half):
            error = errors[-1] * curve.half
            yield linear_estimate(
                curve.half, {"line_scatter": error}, degrees_of_freedom, self.amount_unit, logarithmic=True
            )

    def _unit(self, of: Plotted, power: int) -> str:
        below = [self.amount_unit + ("^2" if power == 2 else "")] if power else []
        below += [] if of == "amplitude" else [self.time_unit]
        above = "1" if of == "rate" else "signal"
        if not below:
            return ""
        return f"{above}/{below[0]}" if len(below) == 1 else f"{above}/({' '.join(below)})"


def _shape_of(curve: Curve) -> Shape:
    if curve.form == "hyperbola":
        return "rising hyperbola" if curve.coefficients[1] > curve.coefficients[0] else "falling hyperbola"
    if curve.form == "saturation":
        return "rising hyperbola"
    return "line" if curve.form == "proportional" else curve.form
