"""The error surface: the sum of squares around its optimum, and the scale on which a quantity moves over it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from analysis.fitting.fitted import Fitted
from analysis.fitting.model import Model, Quantity
from analysis.fitting.projection import Problem, Projection
from analysis.schema.dataset import Floats

# A direction that the data does not fix at all is given this standard deviation, to keep sums finite.
_UNBOUNDED_SD = 100.0
_DIFFERENCE_STEP = 1e-5


def coverage_factor(degrees_of_freedom: float) -> float:
    """Student's t for 95%: the half width of an interval, in standard errors."""
    return float(stdtrit(max(degrees_of_freedom, 1), 0.975))


@dataclass(frozen=True)
class ErrorSurface:
    problem: Problem[Model]
    x: Floats
    projection: Projection
    variance: float  # of a weighted residual
    degrees_of_freedom: float

    @staticmethod
    def of(fitted: Fitted[Model]) -> "ErrorSurface":
        variance = max(min(fitted.reduced_chi2, fitted.white_variance), 1e-24)
        # Weights that were themselves estimated make the parameters a little less sure than they look.
        variance *= 1 + fitted.matrix.noise.log_variance
        return ErrorSurface(fitted.problem, fitted.x, fitted.projection, variance, fitted.degrees_of_freedom)

    @cached_property
    def jacobian(self) -> Floats:
        """(parameter, batch, row, column)."""
        return self.problem.jacobian(self.projection)

    @cached_property
    def covariance(self) -> Floats:
        """variance (J'J + priors)^-1: the inverse of the surface's curvature."""
        precision, axes = self._curvature
        return np.asarray(axes.T / np.maximum(precision, _UNBOUNDED_SD**-2) @ axes)

    @cached_property
    def noise_covariance(self) -> Floats:
        """The part of that which comes from the data, if the residuals are independent noise."""
        if not self._stiffness.any():
            return self.covariance
        influence = self.covariance @ self._triangle.T
        precision, axes = self._curvature
        unbounded = axes[precision < _UNBOUNDED_SD**-2] * _UNBOUNDED_SD
        return np.asarray(influence @ influence.T / self.variance + unbounded.T @ unbounded)

    def shift_from_prior(self, place: int) -> Floats:
        """How far the parameters are off if the prior of that one is wrong by its standard deviation."""
        sd = self.problem.prior_precision[place] ** -0.5
        return np.asarray(self.covariance[place] * self._stiffness[place] * sd / self.variance)

    @cached_property
    def _stiffness(self) -> Floats:
        return self.problem.noise_variance * self.problem.prior_precision

    @cached_property
    def _triangle(self) -> Floats:
        """R, with R'R = J'J. Forming J'J itself would lose the weakest directions to rounding."""
        return np.asarray(np.linalg.qr(self.jacobian.reshape(len(self.x), -1).T, mode="r"))

    @cached_property
    def _curvature(self) -> tuple[Floats, Floats]:
        """Its eigenvalues, in units of the variance, and its eigenvectors as rows."""
        if not len(self.x):
            return np.zeros(0), np.zeros((0, 0))
        _, values, axes = np.linalg.svd(np.vstack([self._triangle, np.diag(np.sqrt(self._stiffness))]))
        return values**2 / self.variance, axes

    def shift_from(self, change: Floats, rows: slice = slice(None)) -> Floats:
        """(J'J)^-1 J' change: how far the parameters move if the weighted data in those rows changes so."""
        pull = np.tensordot(self.jacobian[:, :, rows], change, 3)
        return np.asarray(self.covariance @ pull / self.variance)


@dataclass(frozen=True)
class Scaled:
    """A quantity on the scale on which its interval is nearest to symmetric."""

    quantity: Quantity
    logarithmic: bool

    @staticmethod
    def of(quantity: Quantity, x: Floats) -> "Scaled":
        """Even a quantity that cannot be negative is zero if one of its factors is fixed there."""
        return Scaled(quantity, quantity.logarithmic and quantity.value(x) > 0)

    def at(self, x: Floats) -> float:
        value = self.quantity.value(x)
        return float(np.log(max(value, 1e-300))) if self.logarithmic else value

    def back(self, scaled: float) -> float:
        return float(np.exp(scaled)) if self.logarithmic else scaled

    def gradient(self, x: Floats) -> Floats:
        steps = _DIFFERENCE_STEP * np.eye(len(x))
        differences = [self.at(x + step) - self.at(x - step) for step in steps]
        return np.asarray(np.nan_to_num(differences) / (2 * _DIFFERENCE_STEP))
