"""The times at which a model must be computed, and how to average it as the data was averaged."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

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


def origin_of(experiment: Experiment) -> float:
    """The moment of mixing: zero, unless the times are plainly those of a clock that ran long before."""
    first, last = experiment.values[0], experiment.values[-1]
    cropped = len(experiment.rows) < experiment.shape_as_read[0] / 2
    return float(first) if first > (100 if cropped else 2) * (last - first) > 0 else 0.0


def sampling_of(experiment: Experiment, own_times: bool) -> Sampling:
    own = own_times and experiment.point_time is not None
    times = (experiment.point_time.T if own else experiment.values[None]) - origin_of(experiment)  # type: ignore[union-attr]
    if experiment.window is None or not experiment.window.any():
        return Sampling(np.maximum(times, 0.0))
    scans = (
        np.full(len(experiment.values), _CONTINUOUS) if experiment.averaged is None else experiment.averaged
    )
    rules = [
        _gauss_rule(
            max(int(count), 2) if window > 0 else 1,
            5 if window > time / 4 else 3 if window > time / 50 else 2,
        )
        for count, window, time in zip(scans, experiment.window, experiment.values, strict=True)
    ]
    counts = [len(nodes) for nodes, _ in rules]
    offsets = np.concatenate([nodes for nodes, _ in rules]) * np.repeat(experiment.window, counts)
    return Sampling(
        np.maximum(np.repeat(times, counts, axis=1) + offsets, 0.0),
        np.concatenate([weights for _, weights in rules]),
        np.cumsum(counts) - counts,
    )


@cache
def _gauss_rule(scans: int, most_nodes: int) -> tuple[Floats, Floats]:
    """Nodes within -1/2 to 1/2, and weights, for the mean over that many evenly spaced scans.

    It is exact for polynomials below twice the number of nodes, and wholly so with a node for each scan.
    """
    k = np.arange(1, min(scans, most_nodes))
    beside = np.sqrt(k**2 * (float(scans) ** 2 - k**2) / (4 * (4 * k**2 - 1)))
    nodes, vectors = np.linalg.eigh(np.diag(beside, 1) + np.diag(beside, -1))
    return nodes / max(scans - 1, 1), vectors[0] ** 2
