"""The times at which a model must be computed, and how to average it as the data was averaged."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from analysis.measurement.time_zero import time_zero_of
from analysis.preprocess.experiment import Experiment
from analysis.schema.dataset import Floats

# A window with no count of scans is taken for a continuous average.
_CONTINUOUS = 1000


@dataclass(frozen=True)
class Sampling:
    """Each spectrum has one time or, if it is an average, a few with weights."""

    times: Floats  # (batch, node), since mixing
    weights: Floats | None = None  # (node)
    firsts: NDArray[np.intp] | None = None  # each spectrum's first node

    @cached_property
    def ascending(self) -> tuple[Floats, NDArray[np.intp]]:
        """The different times in order, for an integrator, and where each node stands among them."""
        times, places = np.unique(self.times, return_inverse=True)
        return times, places.reshape(self.times.shape)

    def average(self, values: Floats) -> Floats:
        """(batch, node, anything) to (batch, spectrum, anything)."""
        if self.weights is None or self.firsts is None:
            return values
        return np.asarray(np.add.reduceat(values * self.weights[:, None], self.firsts, axis=1))


def sampling_of(experiment: Experiment, own_times: bool) -> Sampling:
    """With `own_times`, each channel of a scanned spectrum is a batch with its own times."""
    times = experiment.values[None]
    if own_times and experiment.point_time is not None:
        times = experiment.point_time.T
    times = times - time_zero_of(experiment)
    windows = experiment.window
    if windows is None or not windows.any():
        return Sampling(np.maximum(times, 0.0))

    scans = np.full(len(windows), _CONTINUOUS) if experiment.averaged is None else experiment.averaged
    rules = [
        _gauss_rule(max(int(count), 2), _nodes_needed(window, time))
        for count, window, time in zip(scans, windows, experiment.values, strict=True)
    ]
    counts = [len(nodes) for nodes, _ in rules]
    offsets = np.concatenate([nodes for nodes, _ in rules]) * np.repeat(windows, counts)
    return Sampling(
        np.maximum(np.repeat(times, counts, axis=1) + offsets, 0.0),
        np.concatenate([weights for _, weights in rules]),
        np.cumsum(counts) - counts,
    )


def _nodes_needed(window: float, time: float) -> int:
    """Whatever still changes at some time has a time constant of about that size, or a longer one."""
    if window <= 0:
        return 1
    if window > time / 4:
        return 5
    return 3 if window > time / 50 else 2


@cache
def _gauss_rule(scans: int, most_nodes: int) -> tuple[Floats, Floats]:
    """Nodes within -1/2 to 1/2, and weights, for the mean over that many evenly spaced scans.

    It is exact for polynomials below twice the number of nodes, and wholly so with a node for each scan.
    The nodes are the eigenvalues of the discrete Chebyshev polynomials' recurrence (Golub and Welsch 1969).
    """
    k = np.arange(1, min(scans, most_nodes))
    beside = np.sqrt(k**2 * (float(scans) ** 2 - k**2) / (4 * (4 * k**2 - 1)))
    nodes, vectors = np.linalg.eigh(np.diag(beside, 1) + np.diag(beside, -1))
    return nodes / max(scans - 1, 1), vectors[0] ** 2
