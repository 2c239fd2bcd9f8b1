"""Before any statistics: ranges, common channels, the baseline, and the points that cannot be used.

Each test only says which points fail it. No measured value is ever replaced by another.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analysis.numerics.variances import noise_sd
from analysis.preprocess.experiment import Experiment
from analysis.schema import thresholds
from analysis.schema.dataset import UNKNOWN_UNIT, Floats, Mask
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from analysis.schema.recipe import Recipe

_SPANS_SHOWN = 6
# Saturation is judged on about this many rows, and leaps on about this many channels.
_SAMPLED_ROWS, _SAMPLED_CHANNELS = 300, 24
_LONGEST_STRAY = 3


def screen(experiments: list[Experiment], recipe: Recipe) -> Noted[list[Experiment]]:
    """The experiments on one set of usable channels, without their unusable rows."""
    experiments, notices = screen_channels(experiments, recipe)
    for stage in (_with_usable_variances, _without_empty_rows, _without_stray_rows):
        experiments, found = _each(experiments, stage)
        notices += found
    return Noted(experiments, notices)


def screen_channels(experiments: list[Experiment], recipe: Recipe) -> Noted[list[Experiment]]:
    """The experiments within the recipe's ranges, less their baseline, on one set of usable channels."""
    if len({experiment.axis for experiment in experiments}) > 1:
        kinds = ", ".join(f"{experiment.source} over {experiment.axis}" for experiment in experiments)
        raise InputError(f"these cannot be analysed together: {kinds}")
    if len({experiment.unit for experiment in experiments}) > 1:
        raise InputError("some of these files name their time unit and some do not; give time_unit")

    experiments, notices = on_common_channels(experiments)
    experiments = [_without_baseline(experiment, recipe) for experiment in experiments]
    experiments, found = _each(experiments, lambda experiment: _cropped(experiment, recipe))
    notices += found
    experiments, found = _on_usable_channels(experiments)
    return Noted(experiments, notices + found)


def _each(
    experiments: list[Experiment], stage: Callable[[Experiment], Noted[Experiment]]
) -> Noted[list[Experiment]]:
    outcomes = [stage(experiment) for experiment in experiments]
    notices = [notice for outcome in outcomes for notice in outcome.notices]
    return Noted([outcome.value for outcome in outcomes], notices)


def spans(values: Floats, chosen: Mask, unit: str) -> str:
    """Such as "190 to 215, 656 nm"."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], chosen, [False]]))).reshape(-1, 2)
    parts = []
    for first, stop in edges[:_SPANS_SHOWN]:
        last = stop - 1
        parts.append(
            f"{values[first]:.5g}" if last == first else f"{values[first]:.5g} to {values[last]:.5g}"
        )
    text = ", ".join(parts)
    if len(edges) > _SPANS_SHOWN:
        text += " and others"
    return text if unit in ("", UNKNOWN_UNIT) else f"{text} {unit}"


def on_common_channels(experiments: list[Experiment]) -> Noted[list[Experiment]]:
    first = experiments[0].spectral
    if all(np.array_equal(experiment.spectral, first) for experiment in experiments):
        return Noted(experiments, [])
    low = max(experiment.spectral[0] for experiment in experiments)
    high = min(experiment.spectral[-1] for experiment in experiments)
    rounding = float(np.median(np.diff(first))) / 10 if len(first) > 1 else 0.0
    common = first[(first >= low - rounding) & (first <= high + rounding)]
    if not len(common):
        ranges = ", ".join(f"{e.source} {e.spectral[0]:g} to {e.spectral[-1]:g}" for e in experiments)
        raise InputError(f"these have no wavelengths in common: {ranges}")
    message = (
        f"The experiments have different wavelengths. All were put on those of {experiments[0].source}, "
        f"from {common[0]:.5g} to {common[-1]:.5g}."
    )
    interpolated = [_on_channels(experiment, common) for experiment in experiments]
    return Noted(interpolated, [Notice("wavelengths_differ", message)])


def _on_channels(experiment: Experiment, spectral: Floats) -> Experiment:
    place = np.interp(spectral, experiment.spectral, np.arange(len(experiment.spectral)))
    below = np.floor(place).astype(np.intp)
    above = np.ceil(place).astype(np.intp)
    share = place - below
    data = experiment.data[:, below] * (1 - share) + experiment.data[:, above] * share
    nearest = experiment.take_channels(np.rint(place).astype(np.intp))
    return replace(nearest, spectral=spectral, data=data)


def _within(values: Floats, limits: tuple[float, float], key: str, source: str) -> Mask:
    inside = (values >= limits[0]) & (values <= limits[1])
    if not inside.any():
        raise InputError(
            f"{key} {limits[0]:g} to {limits[1]:g} holds nothing of {source}, "
            f"which runs from {values.min():.5g} to {values.max():.5g}"
        )
    return inside


def _cropped(experiment: Experiment, recipe: Recipe) -> Noted[Experiment]:
    source, notices = experiment.source, []
    early = experiment.values < 0
    if recipe.time_range is not None:
        experiment = experiment.take_rows(_within(experiment.values, recipe.time_range, "time_range", source))
    elif experiment.axis == "time" and early.any() and np.sum(~early) >= 4:
        # They show the flow or the last shot's product, and seldom the mixture as it was at zero.
        message = f"{early.sum()} points of {source} from before time zero were left out. time_range overrules this."
        notices.append(Notice("before_zero", message))
        experiment = experiment.take_rows(~early)
    if recipe.spectral_range is not None:
        inside = _within(experiment.spectral, recipe.spectral_range, "spectral_range", source)
        experiment = experiment.take_channels(inside)
    return Noted(experiment, notices)


def _without_baseline(experiment: Experiment, recipe: Recipe) -> Experiment:
    data = experiment.data
    if recipe.baseline is None:
        return experiment
    if isinstance(recipe.baseline, str):
        if len(data) < 2:
            raise InputError(f"{experiment.source} has one spectrum, so none is left after the baseline")
        row = 0 if recipe.baseline == "first" else len(data) - 1
        shifted = replace(experiment, data=data - data[row], zero_variance=None)
        # The spectrum that is subtracted would be all zeros, and look free of noise.
        return shifted.take_rows(np.arange(len(data)) != row)
    flat = data[:, _within(experiment.spectral, recipe.baseline, "baseline", experiment.source)]
    level = np.nansum(flat, axis=1) / np.maximum(np.isfinite(flat).sum(axis=1), 1)
    return replace(experiment, data=data - level[:, None])


def _on_usable_channels(experiments: list[Experiment]) -> Noted[list[Experiment]]:
    """A channel that is of no use in one experiment is left out of all."""
    first, notices = experiments[0], []
    unclipped = []
    empty, saturated, dead = np.zeros((3, len(first.spectral)), dtype=bool)
    for experiment in experiments:
        data = experiment.data
        clipped = _clipped_points(data)
        mostly_clipped = clipped.mean(axis=0) > thresholds.CLIPPED_CHANNEL
        if clipped.any():
            message = (
                f"{clipped.sum()} points of {experiment.source} stand at its ceiling of {data[clipped][0]:g} "
                "and are left out."
            )
            notices.append(Notice("saturated_points", message))
            data = np.where(clipped, np.nan, data)
        unclipped.append(replace(experiment, data=data))
        empty |= _empty_channels(data) & ~mostly_clipped
        saturated |= mostly_clipped | _pinned_channels(data) | _starved_channels(data)
        dead |= _dead_channels(data)

    unusable = np.zeros(len(first.spectral), dtype=bool)
    for code, cause, failed in (
        ("empty_channels", "have no value at most times", empty),
        ("saturated_channels", "are saturated", saturated),
        ("dead_channels", "are dead: their value never changes", dead),
    ):
        if (failed | unusable).all():
            raise InputError(f"{first.source} has nothing to analyse: its channels {cause}")
        if (new := failed & ~unusable).any():
            where = spans(first.spectral, new, first.spectral_unit)
            notices.append(Notice(code, f"{new.sum()} channels were set aside ({where}). They {cause}."))
        unusable |= failed
    if unusable.any():
        unclipped = [experiment.take_channels(~unusable) for experiment in unclipped]
    return Noted(unclipped, notices)


def _clipped_points(data: Floats) -> Mask:
    """An instrument that runs out of range writes the same ceiling again and again."""
    ceiling = np.fmax.reduce(data, axis=None)
    at_ceiling: Mask = data == ceiling
    nothing = np.zeros_like(at_ceiling)
    if not ceiling > 0 or at_ceiling.sum() < thresholds.CLIPPED_REPEATS or at_ceiling.all():
        return nothing
    # Coarsely rounded data repeats every value, its largest too.
    next_highest = np.fmax.reduce(np.where(at_ceiling, np.nan, data), axis=None)
    if at_ceiling.sum() < thresholds.CLIPPED_REPEATS * np.sum(data == next_highest):
        return nothing
    only_whole_channels = (at_ceiling.sum(axis=0) % len(data) == 0).all()
    return nothing if only_whole_channels else at_ceiling


def _empty_channels(data: Floats) -> Mask:
    present = np.isfinite(data)
    rows_with_values = present.any(axis=1).sum()
    return np.asarray(present.sum(axis=0) < max(1, thresholds.LEAST_PRESENT * rows_with_values))


def _dead_channels(data: Floats) -> Mask:
    if len(data) < 3:
        return np.zeros(data.shape[1], dtype=bool)
    return np.asarray(np.fmax.reduce(data, axis=0) == np.fmin.reduce(data, axis=0))


def _pinned_channels(data: Floats) -> Mask:
    """Those that never leave the largest value of all."""
    top = np.fmax.reduce(data, axis=None)
    lowest = np.fmin.reduce(data, axis=0)
    if len(data) < 3 or not top > 0 or not (lowest < top).any():
        return np.zeros(data.shape[1], dtype=bool)
    return np.asarray(lowest == top)


def _starved_channels(data: Floats) -> Mask:
    """Those that get hardly any light: high absorbance, with far more noise than the clear channels."""
    nothing = np.zeros(data.shape[1], dtype=bool)
    top = np.fmax.reduce(data, axis=None)
    if not thresholds.STARVED_ABSORBANCE < top < thresholds.HIGHEST_ABSORBANCE or min(data.shape) < 8:
        return nothing
    sampled = data[:: max(1, len(data) // _SAMPLED_ROWS)]
    noise = noise_sd(sampled, order=2)
    level = np.median(np.nan_to_num(sampled), axis=0)
    clear = (level < 1) & (noise > 0) & np.isfinite(noise)
    if clear.sum() < 4:
        return nothing
    usual = np.median(noise[clear])
    starved = (level > thresholds.STARVED_ABSORBANCE) & (noise > thresholds.STARVED_NOISE * usual)
    opaque = (level > thresholds.SATURATED_ABSORBANCE) & (noise > thresholds.SATURATED_NOISE * usual)
    return np.asarray((starved | opaque) & (noise > thresholds.SATURATED_LEAST_NOISE))


def _with_usable_variances(experiment: Experiment) -> Noted[Experiment]:
    variance = experiment.variance
    if variance is None or (stated := variance > 0).all():
        return Noted(experiment, [])
    accounted_for = stated | ~np.isfinite(experiment.data)
    if accounted_for.mean() < thresholds.LEAST_STATED_VARIANCES:
        message = f"The variances of {experiment.source} are zero or missing, so noise is estimated."
        return Noted(replace(experiment, variance=None), [Notice("variance_ignored", message)])
    typical = np.median(variance[stated])
    return Noted(replace(experiment, variance=np.where(stated, variance, typical)), [])


def _without_empty_rows(experiment: Experiment) -> Noted[Experiment]:
    data = experiment.data
    kept = np.isfinite(data).mean(axis=1) >= thresholds.LEAST_PRESENT
    if min(data.shape) > 3:
        # Some programs fill the rest of a run that was stopped early with zeros.
        blank = ~np.any(data != 0, axis=1)
        blank_to_the_end = np.logical_and.accumulate(blank[::-1])[::-1]
        kept &= ~blank_to_the_end
    if not kept.any():
        raise InputError(f"{experiment.source} has nothing to analyse: most of every spectrum is missing")
    if kept.all():
        return Noted(experiment, [])
    where = spans(experiment.values, ~kept, experiment.unit)
    message = f"{np.sum(~kept)} empty rows of {experiment.source} were set aside ({where})."
    return Noted(experiment.take_rows(kept), [Notice("empty_rows", message)])


def _without_stray_rows(experiment: Experiment) -> Noted[Experiment]:
    if experiment.axis != "time" or len(experiment.data) < 20 or len(experiment.spectral) < 2:
        return Noted(experiment, [])
    stray = _stray_rows(experiment.data)
    if not stray.any():
        return Noted(experiment, [])
    message = (
        f"{stray.sum()} spectra of {experiment.source} leap far from their neighbours and back, and were set "
        f"aside ({spans(experiment.values, stray, experiment.unit)})."
    )
    return Noted(experiment.take_rows(~stray), [Notice("stray_spectra", message)])


def _stray_rows(data: Floats) -> Mask:
    """Up to three spectra in a row that leap away and back, as when a cuvette is lifted or a bubble passes."""
    stray = np.zeros(len(data), dtype=bool)
    sampled = data[:, :: max(1, data.shape[1] // _SAMPLED_CHANNELS)]
    sampled = sampled[:, np.isfinite(sampled).all(axis=0)]
    if not sampled.size:
        return stray
    steps = np.abs(np.diff(sampled, axis=0))
    usual = np.maximum(np.median(steps, axis=0), 1e-300)
    leaps = np.median(steps / usual, axis=1)
    # While the reaction is fast, large steps are no leaps.
    limit = thresholds.STRAY_LEAP * max(1.0, np.quantile(leaps, 0.8))
    for before in np.flatnonzero(leaps > limit).tolist():
        if stray[before]:
            continue
        for after in range(before + 2, min(before + 2 + _LONGEST_STRAY, len(data))):
            across = np.median(np.abs(sampled[after] - sampled[before]) / usual)
            if across < min(leaps[before], leaps[after - 1]) / 2:
                stray[before + 1 : after] = True
                break
    return stray
