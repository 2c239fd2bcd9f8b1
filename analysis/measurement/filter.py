"""An instrument's first-order (RC) filter: tau dy/dt = signal - y, starting from the signal at mixing."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from analysis.schema.dataset import Floats

# The stretch from mixing to the first point is followed in this many steps.
LEAD_IN = 12


def with_lead_in(times: Floats) -> Floats:
    """(batch, node) with nodes from zero put in front, as the filter has been running since then."""
    lead_in = times[:, :1] * np.arange(LEAD_IN) / LEAD_IN
    return np.concatenate([lead_in, times], axis=1)


def filtered(times: Floats, signal: Floats, tau: float) -> Floats:
    """`signal` is (batch, node, anything), and is taken to be straight between the nodes.

    Then y[n] = a y[n-1] + (q - a) s[n-1] + (1 - q) s[n] exactly, with u = step / tau, a = exp(-u), q = (1 - a) / u.
    """
    result = np.empty_like(signal)
    for batch, (nodes, values) in enumerate(zip(times, signal, strict=True)):
        steps = np.maximum(np.diff(nodes) / tau, 1e-12)
        kept = np.exp(-steps)
        mean_kept = -np.expm1(-steps) / steps
        flat = values.reshape(len(nodes), -1)
        inflow = flat.copy()
        inflow[1:] = (mean_kept - kept)[:, None] * flat[:-1] + (1 - mean_kept)[:, None] * flat[1:]
        # The recursion is a bidiagonal system, which LAPACK solves for all columns at once.
        bands = np.array([np.ones(len(nodes)), np.append(-kept, 0.0)])
        solution, _ = dtbtrs(bands, inflow, uplo="L")
        result[batch] = solution.reshape(values.shape)
    return result
