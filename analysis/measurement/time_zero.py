"""The moment of mixing, on an experiment's own clock."""

from collections.abc import Sequence

from analysis.preprocess.experiment import Experiment
from analysis.schema import thresholds
from analysis.schema.notices import Notice


def time_zero_of(experiment: Experiment) -> float:
    """Zero, unless the times are plainly those of a clock that ran long before."""
    first, last = experiment.values[0], experiment.values[-1]
    mostly_cropped = len(experiment.rows) < experiment.shape_as_read[0] / 2
    limit = thresholds.LATE_START_IF_CROPPED if mostly_cropped else thresholds.LATE_START
    span = last - first
    return float(first) if span > 0 and first > limit * span else 0.0


def check_time_zero(experiments: Sequence[Experiment]) -> list[Notice]:
    for experiment in experiments:
        if time_zero_of(experiment):
            message = (
                f"The times of {experiment.source} start far from zero, so its first is taken for mixing."
            )
            return [Notice("time_origin", message)]
    return []
