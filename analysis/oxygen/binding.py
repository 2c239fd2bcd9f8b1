"""The binding curves of a tetramer: Hill, Adair, Monod-Wyman-Changeux, and Adair with T and R sites."""

import math

import numpy as np

from analysis.fitting.model import Parameter
from analysis.schema.dataset import Floats

_BOUND = np.arange(5.0)
_WAYS = np.array([1.0, 4.0, 6.0, 4.0, 1.0])
# Tetramers with 0 to 4 oxygens, as shares of deoxy T, deoxy R, oxy T and oxy R sites.
_SITES = np.array(
    [[1, 0, 0, 0], [0.75, 0, 0.25, 0], [0, 0.5, 0, 0.5], [0, 0.25, 0, 0.75], [0, 0, 0, 1]], dtype=float
)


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
        Parameter(f"a{i}", "1/mmHg" + f"^{i}" * (i > 1), -i * middle - 14, -i * middle + 14)
        for i in range(1, 5)
    ]


def curve_starts(kind: str, p50: float, hill_n: float) -> list[Floats]:
    """Coordinates of curves with about that P50, the first with about that slope."""
    middle = math.log(p50)
    if kind == "hill":
        return [np.array([middle, math.log(hill_n)])]
    if kind == "mwc":
        # With c = L^-1/2 the curve is symmetric about KR p = L^1/4, and its slope there is known.
        ratio = math.sqrt(min(max(hill_n - 1, 0.01), 2.9) / 3)
        alpha = math.log((1 + ratio) / (1 - ratio))
        return [np.array([a - middle, -2 * a, 4 * a]) for a in (alpha, alpha + 1, alpha / 2)]
    # A share of the tetramers binds all or none, and the rest site by site.
    rests = (min(max((4 - hill_n) / 3, 0.03), 0.97), 0.9, 0.1)
    weights = [rest * _WAYS / 16 + (1 - rest) * np.array([0.5, 0, 0, 0, 0.5]) for rest in rests]
    return [np.log(each[1:] / each[0]) - middle * _BOUND[1:] for each in weights]


def site_shares(kind: str, logs: Floats, po2: Floats) -> Floats:
    """(..., row, site) from the logarithms of the constants (..., constant)."""
    if kind == "hill":
        logit = np.exp(logs[..., 1:]) * (np.log(np.maximum(po2, 1e-300)) - logs[..., :1])
        oxy = 0.5 + 0.5 * np.tanh(logit / 2)
        return np.stack([1 - oxy, oxy], axis=-1)
    per_tetramer = _SITES if kind == "adair-tr" else np.column_stack([1 - _BOUND / 4, _BOUND / 4])
    powers = np.maximum(po2, 0.0)[:, None] ** _BOUND
    sites = powers @ (_adair_constants(kind, logs)[..., None] * per_tetramer)
    return np.asarray(sites / sites.sum(axis=-1, keepdims=True))


def half_saturation(kind: str, logs: Floats) -> tuple[float, float]:
    """P50, and the slope of the Hill plot there, which is the variance of the number of oxygens bound."""
    if kind == "hill":
        return math.exp(logs[0]), math.exp(logs[1])
    _, a1, a2, a3, a4 = _adair_constants(kind, logs).tolist()
    # Half saturation means a3 p^3 + 2 a4 p^4 = 2 + a1 p. The logarithm of their ratio is nearly straight.
    p = a4**-0.25
    for _ in range(50):
        above, below = a3 + 2 * a4 * p, 2 + a1 * p
        step = math.log(p**3 * above / below) / (3 + 2 * a4 * p / above - a1 * p / below)
        p *= math.exp(-step)
        if abs(step) < 1e-13:
            break
    odd, ends = a1 * p + a3 * p**3, 1 + a4 * p**4
    return p, (4 * ends + odd) / (ends + odd + a2 * p**2)


def _adair_constants(kind: str, logs: Floats) -> Floats:
    """a0 to a4. The two-state model is the Adair model with a_i = (4 over i) KR^i (1 + L c^i) / (1 + L)."""
    if kind != "mwc":
        return np.asarray(np.exp(np.concatenate([np.zeros_like(logs[..., :1]), logs], axis=-1)))
    affinity, ratio, allosteric = logs[..., :1], logs[..., 1:2], logs[..., 2:]
    states = np.logaddexp(0, allosteric + _BOUND * ratio) - np.logaddexp(0, allosteric)
    return np.asarray(_WAYS * np.exp(_BOUND * affinity + states))
