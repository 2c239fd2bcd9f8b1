"""95% intervals: linearised, and by profile likelihood where that is doubtful."""

from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter

import numpy as np
from scipy.special import stdtrit

from analysis.fitting.autocorrelation import Structure, widening
from analysis.fitting.model import Quantity
from analysis.fitting.profile import Scale, Walker
from analysis.fitting.projection import Problem, Projection
from analysis.schema.dataset import Floats

# A half width above this, in the logarithm, is too wide for a straight line to be trusted.
DOUBTFUL = 0.25
# A quantity that may be this many times larger or smaller has an open end.
OPEN_FACTOR = 1000.0
# It counts as determined while the interval's high end is no more than this many times its low end.
DETERMINED_RATIO = 25.0
# A direction that the data does not fix at all is given this standard deviation, to keep sums finite.
_UNBOUNDED_SD = 100.0


@dataclass(frozen=True)
class Interval:
    value: float
    low: float | None
    high: float | None
    standard_error: float
    determined: bool
    method: str
    widened: float = 1.0  # the factor on its width for correlated residuals


@dataclass
class Landscape:
    """The surroundings of an optimum. `variance` is that of a weighted residual."""

    problem: Problem
    x: Floats
    projection: Projection
    variance: float
    freedom: int
    structure: Structure
    deadline: float
    # No constant is known to better than this share of itself, as the calibration is not.
    least_error: float = 0.0
    # Other parameters that were found to fit as well, within the 95% limit.
    also_fitting: list[Floats] = field(default_factory=list)

    @cached_property
    def jacobian(self) -> Floats:
        return self.problem.jacobian(self.projection)

    @cached_property
    def covariance(self) -> Floats:
        if not len(self.x):
            return np.zeros((0, 0))
        _, values, vectors = np.linalg.svd(np.linalg.qr(self.jacobian.reshape(len(self.x), -1).T, mode="r"))
        precision = np.zeros(len(self.x))
        precision[: len(values)] = values**2 / self.variance
        return np.asarray(vectors.T / np.maximum(precision, _UNBOUNDED_SD**-2) @ vectors)

    @cached_property
    def quantile(self) -> float:
        return float(stdtrit(max(self.freedom, 1), 0.975))

    def widening(self, gradient: Floats) -> float:
        if not self.structure.significant:
            return 1.0
        influence = np.tensordot(self.covariance @ gradient / self.variance, self.jacobian, 1)
        return widening(
            _by_row(influence), _by_row(self.projection.residual), self.variance, self.structure.memory
        )

    def explore_plateaus(self) -> None:
        """Raise each constant that has sunk so low that it does nothing, and see what else moves with it.

        From such a plateau, the other constants look far better fixed than they are.
        """
        effects = np.sqrt(np.sum(self.jacobian**2, axis=(1, 2, 3)) / self.variance)
        idle = (effects < max(10, 0.02 * effects.max(initial=0.0))) & (np.diag(self.covariance) > DOUBTFUL**2)
        for place, parameter in enumerate(self.problem.model.parameters):
            if parameter.logarithmic and idle[place] and self.x[place] < parameter.high - 1:
                scale = Scale(Quantity("", "", itemgetter(place)), logarithmic=False)
                self._walker(scale, 1.0).walk(1, 2.0, parameter.high - self.x[place])

    def interval(self, quantity: Quantity, profile: str = "doubtful") -> Interval:
        """`profile` is "never", "doubtful" or "always"."""
        value = quantity.value(self.x)
        if quantity.fixed or not np.isfinite(value):
            end = value if quantity.fixed else None
            return Interval(value, end, end, 0.0, quantity.fixed, "fixed" if quantity.fixed else "undefined")
        scale = Scale(quantity, quantity.logarithmic and value > 0)
        centre, gradient = scale.at(self.x), scale.gradient(self.x)
        factor = self.widening(gradient)
        variance = float(gradient @ self.covariance @ gradient) * factor
        floor = self.least_error if scale.logarithmic and variance > 0 else 0.0
        sd = float(np.sqrt(variance + floor**2))
        # How far the quantity goes when the parameters take a step of 1.
        stride = 1.0 if scale.logarithmic else max(float(np.linalg.norm(gradient)), 1e-300)
        half, reach = self.quantile * sd, np.log(OPEN_FACTOR) * stride
        method, distances = "linearised", [half, half]
        doubtful = half > DOUBTFUL * stride or self._rests_on_a_bound(gradient)
        if sd > 0 and (profile == "always" or (profile == "doubtful" and doubtful)):
            walker = self._walker(scale, factor * sd**2 / max(variance, 1e-300))
            walked = [walker.walk(side, min(half, stride), reach) for side in (-1, 1)]
            if not np.isnan(walked).any():
                method, distances = "profile", walked
        seen = np.array([0.0, *(scale.at(x) - centre for x in self.also_fitting)])
        for end, furthest in enumerate((-np.nanmin(seen), np.nanmax(seen))):
            if furthest > 1.2 * distances[end]:
                method, distances[end] = "profile", furthest if furthest < stride else np.inf
        low, high = (
            scale.back(centre + side * distance) if distance < reach else None
            for side, distance in zip((-1, 1), distances, strict=True)
        )
        determined = sum(distances) < np.log(DETERMINED_RATIO) * stride
        if method == "profile" and determined:
            sd = min(sd, max(distances) / self.quantile * 1.5)
        error = sd * value if scale.logarithmic else sd
        return Interval(value, low, high, error, bool(determined), method, float(np.sqrt(factor)))

    def _rests_on_a_bound(self, gradient: Floats) -> bool:
        parameters = self.problem.model.parameters
        bound = np.array(
            [not p.low < x < p.high for p, x in zip(parameters, self.x, strict=True)], dtype=bool
        )
        return bool(np.any(np.abs(gradient[bound]) > 0.1 * np.abs(gradient).max(initial=0.0)))

    def _walker(self, scale: Scale, factor: float) -> Walker:
        unit = self.variance * factor
        return Walker(
            self.problem,
            scale,
            self.x,
            self.projection.cost,
            unit,
            self.quantile,
            self.covariance,
            self.deadline,
            self.also_fitting,
        )


def _by_row(array: Floats) -> Floats:
    return array.transpose(1, 0, 2).reshape(array.shape[1], -1)
