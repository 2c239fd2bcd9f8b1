"""95% intervals: linearised, and by profile likelihood where that is doubtful."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from analysis.dataset import Floats
from analysis.fitting.correlation import Structure, widening
from analysis.fitting.model import Quantity
from analysis.fitting.projection import Problem, Projection
from analysis.fitting.search import ROUGH, minimise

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
    # Other parameters that profiles found to fit as well, within the 95% limit.
    also_fitting: list[Floats] = field(default_factory=list)

    @cached_property
    def jacobian(self) -> Floats:
        return self.problem.jacobian(self.projection)

    @cached_property
    def covariance(self) -> Floats:
        flat = self.jacobian.reshape(len(self.x), self.projection.residual.size)
        values, vectors = (
            np.linalg.svd(np.linalg.qr(flat.T, mode="r"))[1:] if len(flat) else (self.x, flat[:, :0])
        )
        precision = np.zeros(len(self.x))
        precision[: len(values)] = values**2 / self.variance
        # Added only where it is needed, so that well-fixed directions keep their exact error.
        return np.asarray(vectors.T / np.maximum(precision, _UNBOUNDED_SD**-2) @ vectors)

    @cached_property
    def quantile(self) -> float:
        return float(stdtrit(max(self.freedom, 1), 0.975))

    def widening(self, gradient: Floats) -> float:
        if not self.structure.significant:
            return 1.0
        influence = np.tensordot(self.covariance @ gradient / self.variance, self.jacobian, 1)
        by_row = (self._by_row(array) for array in (influence, self.projection.residual))
        return widening(*by_row, self.variance, self.structure.memory)  # type: ignore[call-arg]

    def interval(self, quantity: Quantity, profile: str = "doubtful") -> Interval:
        """`profile` is "never", "doubtful" or "always"."""
        value = quantity.value(self.x)
        if quantity.fixed or not np.isfinite(value):
            end = value if quantity.fixed else None
            return Interval(value, end, end, 0.0, quantity.fixed, "fixed" if quantity.fixed else "undefined")
        scale = _Scale(quantity, quantity.logarithmic and value > 0)
        centre, gradient = scale.at(self.x), scale.gradient(self.x)
        factor = self.widening(gradient)
        sd = float(np.sqrt(gradient @ self.covariance @ gradient * factor))
        # How far the quantity goes when the parameters take a step of 1.
        stride = 1.0 if scale.logarithmic else max(float(np.linalg.norm(gradient)), 1e-300)
        half, reach = self.quantile * sd, np.log(OPEN_FACTOR) * stride
        method = "linearised"
        offsets = [side * half if half < reach else None for side in (-1, 1)]
        if sd > 0 and (
            profile == "always" or (profile == "doubtful" and self._doubtful(half / stride, gradient))
        ):
            walked = [self._walk(scale, side, min(half, stride), reach, factor) for side in (-1, 1)]
            if not any(end is not None and np.isnan(end) for end in walked):
                offsets, method = walked, "profile"
        low, high = (None if offset is None else scale.back(centre + offset) for offset in offsets)
        determined = None not in offsets and np.ptp(np.array(offsets)) < np.log(DETERMINED_RATIO) * stride
        error = sd * value if scale.logarithmic else sd
        return Interval(value, low, high, error, bool(determined), method, float(np.sqrt(factor)))

    def _doubtful(self, half: float, gradient: Floats) -> bool:
        at_bound = [
            not p.low < x < p.high for p, x in zip(self.problem.model.parameters, self.x, strict=True)
        ]
        return half > DOUBTFUL or bool(np.any(np.abs(gradient[at_bound]) > 0.1 * np.abs(gradient).max()))

    def _walk(self, scale: "_Scale", side: int, first: float, reach: float, factor: float) -> float | None:
        """How far the quantity can be pushed, the rest refitted, until the fit is significantly worse.

        None if it goes on beyond reach or into a bound, and NaN if time ran out.
        """
        centre, unit = scale.at(self.x), self.variance * factor
        inside, outside = (0.0, 0.0), None  # distance, and root of the rise in cost
        x, distance = self.x, first
        for _ in range(14):
            target = centre + side * distance
            stiffness = 30 * np.sqrt(unit) * self.quantile / max(distance - inside[0], first / 4)

            def tether(
                at: Floats, target: float = target, stiffness: float = stiffness
            ) -> tuple[float, Floats]:
                return stiffness * (scale.at(at) - target), stiffness * scale.gradient(at)

            # Start along the valley: where the linearised fit says that the others would go.
            gradient = scale.gradient(x)
            along = self.covariance @ gradient
            start = x + np.clip(along / max(gradient @ along, 1e-300) * (target - scale.at(x)), -2, 2)
            found = minimise(self.problem, start, self.deadline, ROUGH, tether)
            if found.stop == "time limit":
                return np.nan
            reached = side * (scale.at(found.x) - centre) if np.isfinite(found.cost) else distance
            cost = found.cost - tether(found.x)[0] ** 2 if np.isfinite(found.cost) else np.inf
            root = float(np.sqrt(max(cost - self.projection.cost, 0.0) / unit))
            if root <= self.quantile:
                if reached < inside[0] + 0.5 * (distance - inside[0]) or reached >= 0.99 * reach:
                    return None
                inside, x = (reached, root), found.x
                self.also_fitting.append(x)
            else:
                outside = (max(reached, inside[0]), min(root, 1e3))
            if abs(root / self.quantile - 1) < 0.03:
                return side * reached * self.quantile / root
            if outside is None:
                distance = min(reach, reached * min(3.0, 1.05 * self.quantile / max(root, 1e-9)))
            else:
                share = (self.quantile - inside[1]) / (outside[1] - inside[1])
                distance = inside[0] + float(np.clip(share, 0.15, 0.85)) * (outside[0] - inside[0])
        return None if outside is None else side * distance

    @staticmethod
    def _by_row(array: Floats) -> Floats:
        return array.transpose(1, 0, 2).reshape(array.shape[1], -1)


@dataclass(frozen=True)
class _Scale:
    """A quantity on the scale on which its interval is nearest to symmetric."""

    quantity: Quantity
    logarithmic: bool

    def at(self, x: Floats) -> float:
        value = self.quantity.value(x)
        return float(np.log(max(value, 1e-300))) if self.logarithmic else value

    def back(self, scaled: float) -> float:
        return float(np.exp(scaled)) if self.logarithmic else scaled

    def gradient(self, x: Floats) -> Floats:
        steps = 1e-5 * np.eye(len(x))
        return np.nan_to_num(np.array([self.at(x + step) - self.at(x - step) for step in steps]) / 2e-5)
