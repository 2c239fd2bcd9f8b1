"""Choosing a calibration polynomial term by term (Cochran 1977, appendix F)."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import fdtri

from analysis.schema.dataset import Floats

MAX_DEGREE = 5


def choose_polynomial(
    x: Floats, y: Floats, weights: Floats | None = None, used_range: tuple[float, float] | None = None
) -> Polynomial:
    """Start from a line, and add the orthogonal term that helps most for as long as it is significant.

    A term needs F = (RSS_q - RSS_q+1) / (RSS_q+1 / (N - q - 1)) to pass at 95%, and must not give
    the curve an inflection in the range of use. `weights` are inverse standard deviations.
    """
    weights = np.ones_like(x) if weights is None else weights
    domain = (float(x.min()), float(x.max()))
    scaled = (2 * x - sum(domain)) / (domain[1] - domain[0])
    degree = min(MAX_DEGREE, len(np.unique(x)) - 1)
    terms, to_terms = np.linalg.qr(np.vander(scaled, degree + 1, increasing=True) * weights[:, None])
    shares = terms.T @ (y * weights)
    grid = np.linspace(*(used_range or domain), 200)

    def curve(kept: list[int]) -> Polynomial:
        chosen = np.where(np.isin(np.arange(degree + 1), kept), shares, 0.0)
        return Polynomial(np.linalg.solve(to_terms, chosen), domain=domain).trim()

    def rss(kept: list[int]) -> float:
        return float(np.sum((y * weights - terms[:, kept] @ shares[kept]) ** 2))

    rounding = 1e-24 * float(np.sum(shares**2))

    def passes(kept: list[int], added: tuple[int, ...]) -> bool:
        trial = [*kept, *added]
        freedom = len(x) - len(trial)
        if freedom < 1:
            return False
        weakest = float(np.min(shares[list(added)] ** 2))
        bend = curve(trial).deriv(2)(grid)
        significant = weakest * freedom > fdtri(1, freedom, 0.95) * (rss(trial) + rounding)
        return bool(significant and bend.min() * bend.max() >= 0)

    kept = [0, 1]
    while True:
        waiting = sorted(set(range(degree + 1)) - set(kept), key=lambda term: -abs(shares[term]))
        # On a strongly bent curve, a needed term may bring an inflection that the next takes away again.
        choices = [*((term,) for term in waiting), *(tuple(waiting[:n]) for n in range(2, len(waiting) + 1))]
        added = next((choice for choice in choices if passes(kept, choice)), None)
        if added is None:
            return curve(kept)
        kept += added
