"""Beyond the steady state: the solution to first order in E0/S0, and how far initial rates are off."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.planning.curves import concentrations, in_order
from analysis.planning.rate_law import log_remaining
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.mechanism import parse_mechanism

MECHANISM = parse_mechanism("E + S <-> ES <-> E + P")
# Above this ratio of enzyme to substrate, the terms that were left out begin to matter.
GOOD_UP_TO = 0.2


@dataclass(frozen=True)
class Assay:
    """Enzyme and substrate, mixed at time zero with no product."""

    k1: float
    k1r: float
    k2: float
    k2r: float
    enzyme: float
    substrate: float

    @classmethod
    def of(cls, constants: Mapping[str, float], initial: Mapping[str, float]) -> "Assay":
        rates = in_order(constants, MECHANISM.constants, "constants", ("k1", "k1r", "k2"))
        amounts = in_order(initial, ("E", "S"), "initial", ("E", "S"))
        if min(rates[0], rates[2], *amounts) < 1e-30:
            raise InputError("k1, k2 and the initial E and S must be above zero")
        return cls(*rates.tolist(), *amounts.tolist())


def perturbation_curves(assay: Assay, times_s: Floats) -> Floats:
    """Times by E, S, ES and P: the outer solution plus the decaying part of the inner one.

    With s = S/S0, c = ES/E0, mu = E0/S0, K = Km/S0, lam = k2/(k1 S0), gamma = k2r/k1, tau = k1 E0 t:
        ds/dtau = s (c - 1) + (K - lam) c
        mu dc/dtau = (gamma + (1 - gamma) s)(1 - c) - K c + mu gamma c (c - 1)
    Both are expanded in mu, on the slow scale tau and on the fast scale sigma = tau/mu. The error is of
    order mu squared at all times.
    """
    mu, gamma = assay.enzyme / assay.substrate, assay.k2r / assay.k1
    lam, release = (k / (assay.k1 * assay.substrate) for k in (assay.k2, assay.k1r))
    tau = assay.k1 * assay.enzyme * times_s
    q, g = 1 + release + lam, 1 - gamma
    burst = (1 + release) / q**2  # the substrate that the first binding takes, over mu
    s0, c0, s1, c1 = _outer(np.concatenate([[0.0], tau]), lam, release, gamma, -burst)
    sigma = np.minimum(tau / mu, 700 / q)
    fading, n = np.exp(-q * sigma), g * burst + gamma / q
    layer = n / q**2 * (1 - fading) - c1[0] + n * (q - 2) / q * sigma - g * lam * sigma**2 / (2 * q**2)
    s = s0[1:] + mu * (s1[1:] + burst * fading)
    c = c0[1:] - fading / q + mu * (c1[1:] + layer * fading)
    bound, left = assay.enzyme * c, assay.substrate * s
    return np.column_stack([assay.enzyme - bound, left, bound, assay.substrate - left - bound])


def _outer(
    tau: Floats, lam: float, release: float, gamma: float, first: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """s and c to order zero, then their terms of order one. `first` is that of s at time zero."""
    big_k, g, alpha = release + lam, 1 - gamma, lam + gamma * release
    at_rest, u0 = gamma * release / alpha, lam / alpha
    # In u = s - at_rest and b = K + gamma + g s, the steady state is du/dtau = -alpha u / b.
    b_rest, b0, m = big_k + gamma + g * at_rest, 1 + big_k, at_rest + release
    w = log_remaining(b_rest, g * u0, alpha * tau)
    u = u0 * np.exp(w)
    b = b_rest + g * u
    c0, c0_slope = 1 - big_k / b, g * big_k / b**2
    # The term of order one obeys a linear equation. Its integrals from u0 to u, each multiplied by u:
    over_uu = np.expm1(w)
    over_ub = u * (w - np.log(b / b0)) / b_rest
    over_bb = u * (u - u0) / (b * b0)
    over_uub, over_ubb = (over_uu - g * over_ub) / b_rest, (over_ub - g * over_bb) / b_rest
    by_product = -gamma / alpha * (m * over_uu + u * w - big_k * (m * over_uub + over_ub))
    s1 = (first * b0 * u / u0 - big_k * (by_product + g * (m * over_ubb + over_bb))) / b
    c1 = c0_slope * s1 + (gamma * c0 * (c0 - 1) + c0_slope * alpha * u / b) / b
    return at_rest + u, c0, s1, c1


def validity(assay: Assay, times_s: Floats) -> dict[str, Floats]:
    """Each way of measuring an initial rate, over the textbook rate. From the exact curves."""
    rates = np.array([assay.k1, assay.k1r, assay.k2, assay.k2r])
    initial = np.array([assay.enzyme, assay.substrate, 0.0, 0.0])
    free, left, bound, made = concentrations(MECHANISM, rates, initial, times_s).T
    textbook = assay.k2 * assay.enzyme / (1 + (assay.k1r + assay.k2) / (assay.k1 * assay.substrate))
    losing, making = assay.k1 * free * left - assay.k1r * bound, assay.k2 * bound - assay.k2r * free * made
    # At time zero a chord is the tangent.
    return {
        "substrate_tangent": losing / textbook,
        "substrate_chord": np.divide(made + bound, times_s, out=losing.copy(), where=times_s > 0) / textbook,
        "product_tangent": making / textbook,
        "product_chord": np.divide(made, times_s, out=making.copy(), where=times_s > 0) / textbook,
        "extent": (made + bound) / assay.substrate,
    }
