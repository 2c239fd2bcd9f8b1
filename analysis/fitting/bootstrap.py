"""Intervals from refitting the data with its residuals' signs flipped at random, in blocks."""

from dataclasses import replace
from functools import partial

import numpy as np

from analysis.fitting.optimiser import ROUGH, minimise
from analysis.fitting.projection import Problem
from analysis.preprocess.prepared import Context
from analysis.schema.dataset import Floats

SAMPLES = 200
_BATCH = 25


def bootstrap(problem: Problem, x: Floats, memory: float, samples: int, context: Context) -> Floats:
    """Samples by parameters; fewer if time runs out. Each has its own seed, wherever it is computed."""
    block = int(np.clip(round(3 * memory - 2), 1, max(1, problem.observations.values.shape[1] // 6)))
    batches = [range(first, min(first + _BATCH, samples)) for first in range(0, samples, _BATCH)]
    found: list[Floats] = []
    for refits in context.map(partial(_refit, problem, x, block), batches):
        found += refits
        context.progress(f"Bootstrap, {len(found)} of {samples}")
        if context.out_of_time:
            break
    return np.array(found).reshape(len(found), len(x))


def _refit(problem: Problem, x: Floats, block: int, seeds: range) -> list[Floats]:
    seen, projection = problem.observations, problem.project(x)
    rows = seen.values.shape[1]
    # The fit has shrunk the residuals, most of all where it has the most freedom.
    leverage = np.sum(projection.span**2, axis=2)
    residual = projection.residual / np.sqrt(np.maximum(1 - leverage, 0.05))[:, :, None]
    refits = []
    for seed in seeds:
        random = np.random.default_rng(seed)
        signs = random.choice([-1.0, 1.0], rows // block + 2)[
            (np.arange(rows) + random.integers(block)) // block
        ]
        values = seen.values - projection.residual + residual * signs[:, None]
        refits.append(minimise(problem.on(replace(seen, values=values)), x, np.inf, ROUGH).x)
    return refits
