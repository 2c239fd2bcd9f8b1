"""Averaging repeat shots, with the odd ones named and left out."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from analysis.preprocess.experiment import Experiment
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice

# A shot is odd if it is this many times further from the others than is usual among them.
ODD = 3.0


def average_repeats(shots: list[Experiment], notices: list[Notice]) -> tuple[Experiment, list[Experiment]]:
    """The average, and the shots that went into it. All must be on the same channels."""
    first = shots[0]
    if any(shot.conditions != first.conditions for shot in shots):
        raise InputError("shots with different concentrations or temperatures cannot be averaged as repeats")
    low, high = max(shot.values[0] for shot in shots), min(shot.values[-1] for shot in shots)
    grid = first.take_rows((first.values >= low) & (first.values <= high))
    if first.axis != "time":
        grid = first
        if any(not np.array_equal(shot.values, first.values) for shot in shots):
            raise InputError(f"these cannot be averaged as repeats: their {first.axis} values differ")
    if not len(grid.values):
        raise InputError("these cannot be averaged as repeats: they have no times in common")
    stack = np.array([_on_times(shot, grid) for shot in shots])
    distances = _distances(stack)
    odd = distances > ODD * np.median(distances) if len(shots) > 2 else np.zeros(len(shots), dtype=bool)
    for shot, distance in zip(shots, distances / max(np.median(distances), 1e-300), strict=True):
        if len(shots) > 2 and distance > ODD:
            message = (
                f"{shot.source} is {distance:.2g} times further from the other shots than is usual among "
                "them, and was left out of the average."
            )
            notices.append(Notice("outlier_shot", message))
    kept = [shot for shot, is_odd in zip(shots, odd, strict=True) if not is_odd]
    present = np.isfinite(stack[~odd]).sum(axis=0)
    mean = np.nansum(stack[~odd], axis=0) / np.where(present, present, np.nan)
    source = f"mean of {len(kept)} shots: " + ", ".join(shot.source for shot in kept)
    return replace(grid, source=source, data=mean, variance=None), kept


def _on_times(shot: Experiment, grid: Experiment) -> Floats:
    if np.array_equal(shot.values, grid.values) and shot.point_time is None:
        return shot.data
    # Each shot has its own scan phase, so each channel goes to that channel's times in the first shot.
    own, wanted = (
        np.broadcast_to(e.values[:, None], e.data.shape) if e.point_time is None else e.point_time
        for e in (shot, grid)
    )
    return np.column_stack(
        [_resampled(*columns) for columns in zip(wanted.T, own.T, shot.data.T, strict=True)]
    )


def _resampled(wanted: Floats, times: Floats, values: Floats) -> Floats:
    """By a cubic, as straight lines would blunt a fast step. Next to a gap there is a gap."""
    known = np.isfinite(values) & np.append(np.diff(times) > 0, True)
    if known.sum() < 2:
        return np.full(len(wanted), np.nan)
    smooth = CubicSpline(times[known], values[known])(wanted)
    return np.where(np.isnan(np.interp(wanted, times, values)), np.nan, smooth)


def _distances(stack: Floats) -> Floats:
    """Each shot's median distance from the others, in units of each channel's usual difference.

    A shift of the whole trace does not count, as the lamp drifts between shots and no rate depends on it.
    """
    centred = np.nan_to_num(stack - np.nanmean(stack, axis=1, keepdims=True))
    centred /= np.maximum(np.median(np.std(centred - np.median(centred, axis=0), axis=1), axis=0), 1e-12)
    flat = centred.reshape(len(stack), -1)
    apart = np.array([[np.linalg.norm(a - b) for b in flat] for a in flat])
    return np.asarray(np.median(np.sort(apart, axis=1)[:, 1:], axis=1))
