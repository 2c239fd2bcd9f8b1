"""The binding curves of a tetramer: Hill, Adair, Monod-Wyman-Changeux, and Adair with T and R sites.

Hill (1910): Y / (1 - Y) = (p / P50)^n. Adair (1925): the tetramer with i oxygens is in proportion to a_i p^i.
Monod, Wyman and Changeux (1965): the same, with a_i = binomial(4, i) KR^i (1 + L c^i) / (1 + L).
All constants are searched in their natural logarithms.
"""

import math
from typing import NamedTuple

import numpy as np

from analysis.fitting.model import Parameter
from analysis.schema.dataset import Floats

_OXYGENS = np.arange(5.0)
_BINOMIALS = np.array([1.0, 4.0, 6.0, 4.0, 1.0])
# Tetramers with 0 to 4 oxygens, as shares of deoxy and oxy sites...
_TWO_SITES = np.column_stack([1 - _OXYGENS / 4, _OXYGENS / 4])
# ...and as shares of deoxy T, deoxy R, oxy T and oxy R sites.
_FOUR_SITES = np.array(
    [[1, 0, 0, 0], [0.75, 0, 0.25, 0], [0, 0.5, 0, 0.5], [0, 0.25, 0, 0.75], [0, 0, 0, 1]], dtype=float
)
_ADAIR_UNITS = ("1/mmHg", "1/mmHg^2", "1/mmHg^3", "1/mmHg^4")


class HalfSaturation(NamedTuple):
    p50: float
    hill_n: float


def site_names(kind: str) -> list[str]:
    """The deoxygenated kinds, then as many oxygenated ones."""
    return ["deoxy T", "deoxy R", "oxy T", "oxy R"] if kind == "adair-tr" else ["deoxy", "oxy"]


def curve_parameters(kind: str, middle_mmhg: float) -> list[Parameter]:
    """With bounds far to each side of a curve that is half saturated near that pressure."""
    middle = math.log(middle_mmhg)
    if kind == "hill":
        return [Parameter("P50", "mmHg", middle - 9, middle + 9), Parameter("hill_n", "", -3.0, 3.0)]
    if kind == "mwc":
        return [
            Parameter("KR", "1/mmHg", -middle - 7, -middle + 12),
            Parameter("c", "", -18.0, 0.0),
            Parameter("L", "", -10.0, 48.0),
        ]
    return [
        Parameter(f"a{i}", unit, -i * middle - 14, -i * middle + 14) for i, unit in enumerate(_ADAIR_UNITS, 1)
    ]


def curve_starts(kind: str, p50: float, hill_n: float) -> list[Floats]:
    """Coordinates of curves with about that P50, the first with about that slope."""
    middle = math.log(p50)
    if kind == "hill":
        return [np.array([middle, math.log(hill_n)])]
    if kind == "mwc":
        # With c = L^-1/2 the curve is symmetric about alpha = KR p = L^1/4, and its slope there is
        # 1 + 3 ((alpha - 1) / (alpha + 1))^2.
        ratio = math.sqrt(np.clip(hill_n - 1, 0.01, 2.9) / 3)
        log_alpha = math.log((1 + ratio) / (1 - ratio))
        return [np.array([a - middle, -2 * a, 4 * a]) for a in (log_alpha, log_alpha + 1, log_alpha / 2)]

    # A share of the tetramers binds site by site (slope 1), and the rest all or none (slope 4).
    all_or_none = np.array([0.5, 0, 0, 0, 0.5])
    starts = []
    for independent in (np.clip((4 - hill_n) / 3, 0.03, 0.97), 0.9, 0.1):
        at_p50 = independent * _BINOMIALS / 16 + (1 - independent) * all_or_none
        starts.append(np.log(at_p50[1:] / at_p50[0]) - middle * _OXYGENS[1:])
    return starts


def site_shares(kind: str, logs: Floats, po2: Floats) -> Floats:
    """(..., row, site) from the logarithms of the constants (..., constant)."""
    if kind == "hill":
        log_p50, hill_n = logs[..., :1], np.exp(logs[..., 1:])
        logit = hill_n * (np.log(np.maximum(po2, 1e-300)) - log_p50)
        oxy = 0.5 + 0.5 * np.tanh(logit / 2)
        return np.stack([1 - oxy, oxy], axis=-1)
    per_tetramer = _FOUR_SITES if kind == "adair-tr" else _TWO_SITES
    powers = np.maximum(po2, 0.0)[:, None] ** _OXYGENS
    sites = powers @ (_adair_constants(kind, logs)[..., None] * per_tetramer)
    return np.asarray(sites / sites.sum(axis=-1, keepdims=True))


def half_saturation(kind: str, logs: Floats) -> HalfSaturation:
    """P50, and the slope of the Hill plot there, which is the variance of the number of oxygens bound."""
    if kind == "hill":
        return HalfSaturation(math.exp(logs[0]), math.exp(logs[1]))
    _, a1, a2, a3, a4 = _adair_constants(kind, logs).tolist()
    # Half saturation means p^3 (a3 + 2 a4 p) = 2 + a1 p. The logarithm of their ratio is nearly straight in
    # ln p, which suits Newton's method.
    p = a4**-0.25
    for _ in range(50):
        above, below = a3 + 2 * a4 * p, 2 + a1 * p
        log_ratio = math.log(p**3 * above / below)
        slope = 3 + 2 * a4 * p / above - a1 * p / below
        step = log_ratio / slope
        p *= math.exp(-step)
        if abs(step) < 1e-13:
            break
    one_or_three = a1 * p + a3 * p**3
    none_or_four = 1 + a4 * p**4
    variance = (4 * none_or_four + one_or_three) / (none_or_four + one_or_three + a2 * p**2)
    return HalfSaturation(p, variance)


def _adair_constants(kind: str, logs: Floats) -> Floats:
    """a0 to a4, of which the first is 1."""
    if kind != "mwc":
        log_a0 = np.zeros_like(logs[..., :1])
        return np.asarray(np.exp(np.concatenate([log_a0, logs], axis=-1)))
    log_kr, log_c, log_l = logs[..., :1], logs[..., 1:2], logs[..., 2:]
    log_states = np.logaddexp(0, log_l + _OXYGENS * log_c) - np.logaddexp(0, log_l)
    return np.asarray(_BINOMIALS * np.exp(_OXYGENS * log_kr + log_states))
