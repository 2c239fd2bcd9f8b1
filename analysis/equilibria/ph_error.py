"""How well an acid fits if each pH reading has an error of its own."""

from collections.abc import Sequence

import numpy as np

from analysis.fitting.constants import LN10
from analysis.fitting.selection import Trial, price_of

# A meter that scatters by more than this is no excuse for a miss.
MAX_PH_SD = 0.1
# The variance that pH adds to the steepest row, over that of the noise.
_RATIOS = np.geomspace(0.3, 1e8, 30)


def scores_with_ph_error(trials: Sequence[Trial]) -> list[float]:
    """Lower is better. The trials have no fixed constants.

    Errors of pH show only where the curve is steep, which is just where one more proton can take them up.
    """
    price = price_of(min(trials, key=lambda trial: trial.optimum.cost))
    return [_deviance(trial) + price * trial.size for trial in trials]


def _deviance(trial: Trial) -> float:
    """-2 log likelihood at the likeliest noise and error of pH, with the fit following to first order."""
    problem, projection = trial.fitted.problem, trial.fitted.projection
    moves, residual = problem.moves(projection)[:, 0], projection.residual[0]
    rows, columns = residual.shape
    # A higher pH does what a fall of every pKa would.
    slope = LN10 * moves.sum(axis=0)
    steepness = np.maximum(np.sum(slope**2, axis=1), 1e-100)
    along = slope / np.sqrt(steepness)[:, None]
    spectra = np.kron(projection.span[0], np.eye(columns)).T.reshape(-1, rows, columns)
    system = np.concatenate([residual[None], moves, spectra])
    moved = np.sum(system * along, axis=2, keepdims=True) * along
    best = np.inf
    for ratio in (0.0, *(_RATIOS / steepness.max())):
        variances = 1 + ratio * steepness
        whitened = (system - moved * (1 - variances**-0.5)[:, None]).reshape(len(system), -1)
        misses, design = whitened[0], whitened[1:].T
        if ratio:
            misses = misses - design @ np.linalg.lstsq(design, misses, rcond=1e-8)[0]
        noise = max(float(np.mean(misses**2)), 1e-6)
        if ratio * noise <= MAX_PH_SD**2:
            best = min(best, residual.size * np.log(noise) + np.log(variances).sum())
    return float(best)
