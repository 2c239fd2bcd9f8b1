"""Choosing a calibration polynomial by forward selection of orthogonal terms (Cochran 1977, appendix F)."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import fdtri

from analysis.schema import thresholds
from analysis.schema.dataset import Floats

MAX_DEGREE = 5


def choose_polynomial(
    x: Floats, y: Floats, weights: Floats | None = None, used_range: tuple[float, float] | None = None
) -> Polynomial:
    """Start from a line, and add the orthogonal term that helps most for as long as it is significant.

    A term must pass the partial F test, F = (RSS_q - RSS_q+1) / (RSS_q+1 / (N - q - 1)), and must not give
    the curve an inflection in the range of use. `weights` are inverse standard deviations.
    """
    if weights is None:
        weights = np.ones_like(x)
    low, high = float(x.min()), float(x.max())
    scaled = (2 * x - (low + high)) / (high - low)
    degree = min(MAX_DEGREE, len(np.unique(x)) - 1)
    design = np.vander(scaled, degree + 1, increasing=True) * weights[:, None]
    basis, triangle = np.linalg.qr(design)
    weighted_y = y * weights
    # The basis is orthonormal, so each term lowers the RSS by the square of its coefficient.
    coefficients = basis.T @ weighted_y
    rounding = 1e-24 * float(np.sum(coefficients**2))
    grid = np.linspace(*(used_range or (low, high)), 200)

    def curve(terms: list[int]) -> Polynomial:
        chosen = np.zeros_like(coefficients)
        chosen[terms] = coefficients[terms]
        return Polynomial(np.linalg.solve(triangle, chosen), domain=(low, high)).trim()

    def is_accepted(kept: list[int], added: list[int]) -> bool:
        terms = kept + added
        degrees_of_freedom = len(x) - len(terms)
        if degrees_of_freedom < 1:
            return False
        residuals = weighted_y - basis[:, terms] @ coefficients[terms]
        rss = float(np.sum(residuals**2)) + rounding
        least_gain = float(np.min(coefficients[added] ** 2))
        critical_f = fdtri(1, degrees_of_freedom, thresholds.POLYNOMIAL_CONFIDENCE)
        is_significant = least_gain * degrees_of_freedom > critical_f * rss
        curvature = curve(terms).deriv(2)(grid)
        has_no_inflection = curvature.min() * curvature.max() >= 0
        return bool(is_significant and has_no_inflection)

    kept = [0, 1]
    while True:
        waiting = [term for term in range(degree + 1) if term not in kept]
        waiting.sort(key=lambda term: -abs(coefficients[term]))
        singly = [[term] for term in waiting]
        # On a strongly bent curve, a needed term may bring an inflection that the next takes away again.
        together = [waiting[:count] for count in range(2, len(waiting) + 1)]
        added = next((terms for terms in singly + together if is_accepted(kept, terms)), None)
        if added is None:
            return curve(kept)
        kept += added
