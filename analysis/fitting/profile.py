"""Profile likelihood (Venzon and Moolgavkar 1988).

One quantity is pushed from its best value, with all else refitted, until the sum of squares has risen by t^2
residual variances. That is the end of its 95% interval, however the error surface bends.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.fitting.optimiser import ROUGH, minimise
from analysis.fitting.surface import ErrorSurface, Scaled, coverage_factor
from analysis.schema.dataset import Floats

MAX_POINTS = 24
# In the parameters' own scale. A longer stride would leave a curved valley.
LONGEST_STRIDE = 2.5
# The search ends when the rise, or the bracket around the limit, is met to these shares.
_RISE_TOLERANCE, _BRACKET_TOLERANCE = 0.03, 0.02
# The penalty that holds the quantity is this many times steeper than the profile is expected to be.
_STIFFNESS = 30


class Limit(NamedTuple):
    distance: float  # from the best value: infinite if the end is open, and NaN if time ran out
    inside: list[Floats]  # the points that were met on the way, which all fit within the limit


class _Point(NamedTuple):
    distance: float
    rise: float  # the root of the rise in the sum of squares, over its value at the limit


@dataclass(frozen=True)
class Profile:
    surface: ErrorSurface
    scaled: Scaled
    widened: float  # the factor on the limit, where the residuals hold more than independent noise
    deadline: float

    def limit(self, side: int, first: float, furthest: float) -> Limit:
        """`side` is -1 or 1. The first try is at the distance `first`, and an end beyond `furthest` is open."""
        centre = self.scaled.at(self.surface.x)
        inside = _Point(0.0, 0.0)
        outside: _Point | None = None
        path = [self.surface.x]
        distance = first
        for _ in range(MAX_POINTS):
            span = (
                max(distance - inside.distance, first / 4)
                if outside is None
                else outside.distance - inside.distance
            )
            found = self._refit(path, centre + side * distance, max(span, 1e-3 * distance))
            if found is None:
                return Limit(np.nan, path[1:])
            x, rise = found
            reached = side * (self.scaled.at(x) - centre) if np.isfinite(rise) else distance

            if rise <= 1:
                path.append(x)
                stopped_by_bound = outside is None and reached < (inside.distance + distance) / 2
                if stopped_by_bound or reached >= 0.99 * furthest:
                    return Limit(np.inf, path[1:])
                inside = _Point(reached, rise)
            else:
                outside = _Point(max(reached, inside.distance), min(rise, 500.0))

            if abs(rise - 1) < _RISE_TOLERANCE:
                is_open = self._levels_off(path if rise <= 1 else [*path, x], side, reached)
                return Limit(np.inf if is_open else reached / rise, path[1:])
            if outside is None:
                distance = min(self._extrapolated(x, max(reached, 1e-3 * first), rise), furthest)
            elif outside.distance - inside.distance <= _BRACKET_TOLERANCE * outside.distance:
                return Limit(outside.distance or distance, path[1:])
            else:
                distance = _interpolated(inside, outside)
        return Limit(np.inf if outside is None else outside.distance, path[1:])

    def _unit_step(self, x: Floats) -> float:
        """How far the quantity goes when the parameters take a step of 1."""
        return max(float(np.linalg.norm(self.scaled.gradient(x))), 1e-300)

    def _extrapolated(self, x: Floats, reached: float, rise: float) -> float:
        """Just past where a parabola would meet the limit, but never in one great leap."""
        by_parabola = reached * min(1.05 / max(rise, 1e-9), 3.5)
        return min(by_parabola, reached + LONGEST_STRIDE * self._unit_step(x))

    def _levels_off(self, path: list[Floats], side: int, reached: float) -> bool:
        """Whether a wide profile, having just passed the limit, then hardly rises.

        A valley that is really flat tilts that far by chance in one fit out of twenty or forty.
        """
        unit_step = self._unit_step(path[-1])
        if reached < 0.5 * unit_step:
            return False
        further = self.scaled.at(path[-1]) + side * LONGEST_STRIDE * unit_step
        found = self._refit(path, further, unit_step)
        return found is not None and found[1] < 1.5

    def _start(self, path: list[Floats], target: float) -> Floats:
        """Along the valley: on from the last two points, or at first as the linearised fit says."""
        x = path[-1]
        gradient = self.scaled.gradient(x)
        direction = x - path[-2] if len(path) > 1 else self.surface.noise_covariance @ gradient
        slope = float(gradient @ direction)
        if abs(slope) <= 1e-200:
            return x
        step = direction / slope * (target - self.scaled.at(x))
        return np.asarray(x + np.clip(step, -1.2 * LONGEST_STRIDE, 1.2 * LONGEST_STRIDE))

    def _refit(self, path: list[Floats], target: float, span: float) -> tuple[Floats, float] | None:
        """The best point with the quantity held near the target, and its `rise`. None if time ran out."""
        surface = self.surface
        at_limit = np.sqrt(surface.variance) * self.widened * coverage_factor(surface.degrees_of_freedom)
        stiffness = _STIFFNESS * at_limit / span

        def penalty(x: Floats) -> tuple[float, Floats]:
            return stiffness * (self.scaled.at(x) - target), stiffness * self.scaled.gradient(x)

        found = minimise(surface.problem, self._start(path, target), self.deadline, ROUGH, penalty)
        if found.stop == "time limit":
            return None
        if not np.isfinite(found.cost):
            return found.x, np.inf
        miss, _ = penalty(found.x)
        added_squares = found.cost - miss**2 - surface.projection.cost
        return found.x, float(np.sqrt(max(added_squares, 0.0)) / at_limit)


def _interpolated(inside: _Point, outside: _Point) -> float:
    """False position, kept away from the ends of the bracket."""
    share = (1 - inside.rise) / (outside.rise - inside.rise)
    return inside.distance + float(np.clip(share, 0.15, 0.85)) * (outside.distance - inside.distance)
