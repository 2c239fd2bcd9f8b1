"""A wild bootstrap in blocks (Wu 1986; Shao 2010): the data is refitted with its residuals' signs flipped at random."""

from dataclasses import replace
from functools import partial

import numpy as np

from analysis.fitting.fitted import Fitted, compressed_problem
from analysis.fitting.model import Model, Quantity
from analysis.fitting.optimiser import ROUGH, minimise
from analysis.fitting.projection import Problem
from analysis.schema.context import Context
from analysis.schema.dataset import Floats
from analysis.schema.result.estimate import BootstrapInterval

SAMPLES = 200
_BATCH = 25
_LEAST_BLOCKS = 6


def bootstrap(fitted: Fitted[Model], context: Context) -> Floats:
    """Samples by parameters; fewer if time runs out. Each has its own seed, wherever it is computed."""
    problem = compressed_problem(fitted.matrix, fitted.model, fitted.problem.rules)
    rows = problem.observations.values.shape[1]
    # Rows share a sign over about three autocorrelation times, and white noise gets a sign for each.
    wanted_length = round(3 * fitted.structure.rows_per_independent_row - 2)
    block_length = int(np.clip(wanted_length, 1, max(1, rows // _LEAST_BLOCKS)))
    batches = [range(first, min(first + _BATCH, SAMPLES)) for first in range(0, SAMPLES, _BATCH)]
    found: list[Floats] = []
    for refits in context.map(partial(_refit, problem, fitted.x, block_length), batches):
        found += refits
        context.progress(f"Bootstrap, {len(found)} of {SAMPLES}")
        if context.out_of_time:
            break
    return np.array(found).reshape(len(found), len(fitted.x))


def interval_from(samples: Floats, quantity: Quantity) -> BootstrapInterval | None:
    """By percentiles. None if some sample gives the quantity no value."""
    values = np.array([quantity.value(x) for x in samples])
    if not np.isfinite(values).all():
        return None
    low, high = np.quantile(values, [0.025, 0.975])
    return BootstrapInterval(low=low, high=high, samples=len(samples))


def _refit(problem: Problem[Model], x: Floats, block_length: int, seeds: range) -> list[Floats]:
    seen, projection = problem.observations, problem.project(x)
    rows = seen.values.shape[1]
    # The fit has shrunk each residual by the root of 1 less its leverage.
    leverage = np.sum(projection.span**2, axis=2)
    residual = projection.residual / np.sqrt(np.maximum(1 - leverage, 0.05))[:, :, None]
    fitted_values = seen.values - projection.residual
    refits = []
    for seed in seeds:
        random = np.random.default_rng(seed)
        signs = random.choice([-1.0, 1.0], rows // block_length + 2)
        block_of_row = (np.arange(rows) + random.integers(block_length)) // block_length
        resampled = replace(seen, values=fitted_values + residual * signs[block_of_row, None])
        refits.append(minimise(problem.on(resampled), x, np.inf, ROUGH).x)
    return refits
