"""Profile likelihood: pushing one quantity, with all else refitted, until the fit is significantly worse."""

from dataclasses import dataclass

import numpy as np

from analysis.fitting.model import Quantity
from analysis.fitting.optimiser import ROUGH, minimise
from analysis.fitting.projection import Problem
from analysis.schema.dataset import Floats

MAX_POINTS = 24
# In the parameters' own scale. A longer stride would leave a curved valley.
LONGEST_STRIDE = 2.5


@dataclass(frozen=True)
class Scale:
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
        return np.asarray(np.nan_to_num([self.at(x + step) - self.at(x - step) for step in steps]) / 2e-5)


@dataclass(frozen=True)
class Walker:
    problem: Problem
    scale: Scale
    optimum: Floats
    least_cost: float
    unit: float  # the rise in cost that counts as one variance
    quantile: float
    covariance: Floats
    deadline: float
    also_fitting: list[Floats]  # each point within the limit is added

    def walk(self, side: int, first: float, reach: float) -> float:
        """The distance to the 95% limit: infinite beyond reach or at a bound, and NaN if time ran out."""
        centre = self.scale.at(self.optimum)
        inside, outside = (0.0, 0.0), None  # distance, and root of the rise in cost
        path, distance = [self.optimum], first
        for _ in range(MAX_POINTS):
            target = centre + side * distance
            span = max(distance - inside[0], first / 4) if outside is None else outside[0] - inside[0]
            found = self._refit(self._start(path, target), target, max(span, 1e-3 * distance))
            if found is None:
                return np.nan
            x, root = found
            reached = side * (self.scale.at(x) - centre) if np.isfinite(root) else distance
            if root <= self.quantile:
                self.also_fitting.append(x)
                at_a_bound = outside is None and reached < inside[0] + 0.5 * (distance - inside[0])
                if at_a_bound or reached >= 0.99 * reach:
                    return np.inf
                inside = (reached, root)
                path.append(x)
            else:
                outside = (max(reached, inside[0]), min(root, 1e3))
            if abs(root / self.quantile - 1) < 0.03:
                return np.inf if self._levels_off(path, x, side, reached) else reached * self.quantile / root
            if outside is None:
                reached = max(reached, 1e-3 * first)
                stride = LONGEST_STRIDE * max(float(np.linalg.norm(self.scale.gradient(x))), 1e-300)
                distance = min(
                    reach, reached + stride, reached * min(3.5, 1.05 * self.quantile / max(root, 1e-9))
                )
            elif outside[0] - inside[0] <= 0.02 * outside[0]:
                return outside[0] or distance
            else:
                share = (self.quantile - inside[1]) / (outside[1] - inside[1])
                distance = inside[0] + float(np.clip(share, 0.15, 0.85)) * (outside[0] - inside[0])
        return np.inf if outside is None else outside[0]

    def _levels_off(self, path: list[Floats], x: Floats, side: int, reached: float) -> bool:
        """Whether a wide profile, having just passed the limit, then hardly rises.

        A valley that is really flat tilts that far by chance in one fit out of twenty or forty.
        """
        stride = float(np.linalg.norm(self.scale.gradient(x)))
        if reached < 0.5 * stride:
            return False
        target = self.scale.at(x) + side * LONGEST_STRIDE * stride
        behind = [point for point in path if point is not x]
        found = self._refit(self._start([*behind, x], target), target, stride)
        return found is not None and found[1] < 1.5 * self.quantile

    def _start(self, path: list[Floats], target: float) -> Floats:
        """Along the valley: on from the last two points, or at first as the linearised fit says."""
        x = path[-1]
        gradient = self.scale.gradient(x)
        along = x - path[-2] if len(path) > 1 else self.covariance @ gradient
        rise = float(gradient @ along)
        step = along / rise * (target - self.scale.at(x)) if abs(rise) > 1e-200 else np.zeros_like(x)
        return np.asarray(x + np.clip(step, -1.2 * LONGEST_STRIDE, 1.2 * LONGEST_STRIDE))

    def _refit(self, start: Floats, target: float, span: float) -> tuple[Floats, float] | None:
        """The best point with the quantity held near the target, and the root of its rise in cost."""
        stiffness = 30 * np.sqrt(self.unit) * self.quantile / span

        def tether(at: Floats) -> tuple[float, Floats]:
            return stiffness * (self.scale.at(at) - target), stiffness * self.scale.gradient(at)

        found = minimise(self.problem, start, self.deadline, ROUGH, tether)
        if found.stop == "time limit":
            return None
        cost = found.cost - tether(found.x)[0] ** 2 if np.isfinite(found.cost) else np.inf
        return found.x, float(np.sqrt(max(cost - self.least_cost, 0.0) / self.unit))
