"""Before any statistics: ranges, common channels, dead and saturated channels, and the baseline."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from analysis.preprocess.experiment import Experiment
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice
from analysis.schema.recipe import Recipe

Mask = NDArray[np.bool_]

# No spectrometer measures absorbance this high, but counts and molar absorptivities are far higher.
SATURATED_FROM, ABSORBANCE_BELOW = 3.0, 10.0
# A detector that is starved of light: high absorbance, with noise this many times the usual.
STARVED_FROM, STARVED_NOISE = 1.5, 60.0
# A leap between spectra is this many times the usual step.
STRAY_LEAP = 15.0


def screen(experiments: list[Experiment], recipe: Recipe, notices: list[Notice]) -> list[Experiment]:
    """The experiments on one set of usable channels."""
    if len({experiment.axis for experiment in experiments}) > 1:
        kinds = ", ".join(f"{experiment.source} over {experiment.axis}" for experiment in experiments)
        raise InputError(f"these cannot be analysed together: {kinds}")
    if len({experiment.unit for experiment in experiments}) > 1:
        raise InputError("some of these files name their time unit and some do not; give time_unit")
    experiments = on_common_channels(experiments, notices)
    experiments = [_cropped(_without_baseline(e, recipe), recipe, notices) for e in experiments]
    spectral = experiments[0].spectral
    unusable = np.zeros(len(spectral), dtype=bool)
    experiments = [_without_clipped_points(experiment, notices) for experiment in experiments]
    for code, cause, test in (
        ("empty_channels", "have no value at most times", _empty),
        ("saturated_channels", "are saturated", _saturated),
        ("dead_channels", "are dead: their value never changes", _dead),
    ):
        found = np.logical_or.reduce([test(experiment.data) for experiment in experiments]) & ~unusable
        if (found | unusable).all():
            raise InputError(f"{experiments[0].source} has nothing to analyse: its channels {cause}")
        if found.any():
            where = spans(spectral, found, experiments[0].spectral_unit)
            notices.append(Notice(code, f"{found.sum()} channels were set aside ({where}). They {cause}."))
        unusable |= found
    if unusable.any():
        experiments = [experiment.take_channels(~unusable) for experiment in experiments]
    return [_without_stray_rows(_without_empty_rows(e, notices), notices) for e in experiments]


def spans(values: Floats, chosen: Mask, unit: str) -> str:
    """Such as "190 to 215, 656 nm"."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], chosen, [False]]))).reshape(-1, 2)
    parts = [f"{values[a]:.5g}" + (f" to {values[b - 1]:.5g}" if b - a > 1 else "") for a, b in edges]
    text = ", ".join(parts[:6]) + (" and others" if len(parts) > 6 else "")
    return f"{text} {unit}" if unit not in ("", "unknown") else text


def on_common_channels(experiments: list[Experiment], notices: list[Notice]) -> list[Experiment]:
    first = experiments[0].spectral
    if all(np.array_equal(experiment.spectral, first) for experiment in experiments):
        return experiments
    low, high = max(e.spectral[0] for e in experiments), min(e.spectral[-1] for e in experiments)
    step = float(np.median(np.diff(first))) if len(first) > 1 else 0.0
    inside = (first >= low - step / 10) & (first <= high + step / 10)
    if not inside.any():
        ranges = ", ".join(f"{e.source} {e.spectral[0]:g} to {e.spectral[-1]:g}" for e in experiments)
        raise InputError(f"these have no wavelengths in common: {ranges}")
    message = (
        f"The experiments have different wavelengths. All were put on those of {experiments[0].source}, "
        f"from {first[inside][0]:.5g} to {first[inside][-1]:.5g}."
    )
    notices.append(Notice("wavelengths_differ", message))
    return [_on_channels(experiment, first[inside]) for experiment in experiments]


def _on_channels(experiment: Experiment, spectral: Floats) -> Experiment:
    place = np.interp(spectral, experiment.spectral, np.arange(len(experiment.spectral)))
    below, above = np.floor(place).astype(np.intp), np.ceil(place).astype(np.intp)
    data = experiment.data[:, below] * (1 - place + below) + experiment.data[:, above] * (place - below)
    return replace(experiment.take_channels(np.rint(place).astype(np.intp)), spectral=spectral, data=data)


def _within(values: Floats, limits: tuple[float, float], key: str, source: str) -> Mask:
    inside = (values >= limits[0]) & (values <= limits[1])
    if not inside.any():
        raise InputError(
            f"{key} {limits[0]:g} to {limits[1]:g} holds nothing of {source}, "
            f"which runs from {values.min():.5g} to {values.max():.5g}"
        )
    return inside


def _cropped(experiment: Experiment, recipe: Recipe, notices: list[Notice]) -> Experiment:
    source, early = experiment.source, experiment.values < 0
    if recipe.time_range is None and experiment.axis == "time" and early.any() and np.sum(~early) >= 4:
        # They show the flow or the last shot's product, and seldom the mixture as it was at zero.
        message = f"{early.sum()} points of {source} from before time zero were left out. time_range overrules this."
        notices.append(Notice("before_zero", message))
        experiment = experiment.take_rows(~early)
    if recipe.time_range is not None:
        experiment = experiment.take_rows(_within(experiment.values, recipe.time_range, "time_range", source))
    if recipe.spectral_range is not None:
        inside = _within(experiment.spectral, recipe.spectral_range, "spectral_range", source)
        experiment = experiment.take_channels(inside)
    return experiment


def _without_baseline(experiment: Experiment, recipe: Recipe) -> Experiment:
    data = experiment.data
    if recipe.baseline is None:
        return experiment
    if isinstance(recipe.baseline, str):
        # The spectrum that is subtracted would be all zeros, and look free of noise.
        row = 0 if recipe.baseline == "first" else len(data) - 1
        if len(data) < 2:
            raise InputError(f"{experiment.source} has one spectrum, so none is left after the baseline")
        shifted = replace(experiment, data=data - data[row], zero_variance=None)
        return shifted.take_rows(np.arange(len(data)) != row)
    flat = data[:, _within(experiment.spectral, recipe.baseline, "baseline", experiment.source)]
    level = np.nansum(flat, axis=1) / np.maximum(np.isfinite(flat).sum(axis=1), 1)
    return replace(experiment, data=data - level[:, None])


def _without_clipped_points(experiment: Experiment, notices: list[Notice]) -> Experiment:
    """An instrument that runs out of range writes the same ceiling again and again, in several channels."""
    data = experiment.data
    ceiling = np.fmax.reduce(data, axis=None)
    clipped = data == ceiling
    if not ceiling > 0 or clipped.sum() < 5 or clipped.all():
        return experiment
    # Coarsely rounded data repeats every value, its largest too.
    next_highest = np.fmax.reduce(np.where(clipped, np.nan, data), axis=None)
    if clipped.sum() < 5 * np.sum(data == next_highest) or (clipped.sum(axis=0) % len(data) == 0).all():
        return experiment
    message = (
        f"{clipped.sum()} points of {experiment.source} stand at its ceiling of {ceiling:g} and are left out."
    )
    notices.append(Notice("saturated_points", message))
    marked = np.where(clipped, np.nan, data)
    # Channels that are mostly at the ceiling stay there, so that they are reported as saturated.
    marked[:, clipped.mean(axis=0) > 0.3] = ceiling
    return replace(experiment, data=marked)


def _empty(data: Floats) -> Mask:
    present = np.isfinite(data)
    return np.asarray(present.sum(axis=0) < max(1, 0.5 * present.any(axis=1).sum()))


def _dead(data: Floats) -> Mask:
    if len(data) < 3:
        return np.zeros(data.shape[1], dtype=bool)
    return np.asarray(np.fmax.reduce(data, axis=0) == np.fmin.reduce(data, axis=0))


def _saturated(data: Floats) -> Mask:
    highest, lowest = np.fmax.reduce(data, axis=0), np.fmin.reduce(data, axis=0)
    top = np.fmax.reduce(highest)
    pinned = (lowest == top) & (top > 0) & (len(data) >= 3) & (lowest < top).any()
    if not STARVED_FROM < top < 2 * ABSORBANCE_BELOW or min(data.shape) < 8:
        return np.asarray(pinned)
    sampled = data[:: max(1, len(data) // 300)]
    steps = np.nan_to_num(np.abs(np.diff(sampled, 2, axis=0)), nan=np.inf)
    noise, level = np.median(steps, axis=0), np.median(np.nan_to_num(sampled), axis=0)
    clear = (level < 1) & (noise > 0) & np.isfinite(noise)
    if clear.sum() < 4:
        return np.asarray(pinned)
    # Height alone proves nothing, as the data may not be absorbance. The noise has to show it too.
    noisier = noise / np.median(noise[clear])
    starved = (level > STARVED_FROM) & (noisier > STARVED_NOISE)
    return np.asarray(pinned | ((noise > 0.005) & (starved | ((level > SATURATED_FROM) & (noisier > 10)))))


def _without_empty_rows(experiment: Experiment, notices: list[Notice]) -> Experiment:
    data, usable = experiment.data, np.isfinite(experiment.data)
    if (variance := experiment.variance) is not None:
        stated = variance > 0
        if (stated | ~usable).mean() < 0.9:
            message = f"The variances of {experiment.source} are zero or missing, so noise is estimated."
            notices.append(Notice("variance_ignored", message))
            experiment = replace(experiment, variance=None)
        elif not stated.all():
            typical = np.median(variance[stated])
            experiment = replace(experiment, variance=np.where(stated, variance, typical))
    kept = usable.mean(axis=1) >= 0.5
    if data.shape[1] > 3 and len(data) > 3:
        # Some programs fill the rest of a run that was stopped early with zeros.
        blank = ~np.any(data != 0, axis=1)
        kept &= ~np.logical_and.accumulate(blank[::-1])[::-1]
    if not kept.any():
        raise InputError(f"{experiment.source} has nothing to analyse: most of every spectrum is missing")
    if kept.all():
        return experiment
    where = spans(experiment.values, ~kept, experiment.unit)
    message = f"{np.sum(~kept)} empty rows of {experiment.source} were set aside ({where})."
    notices.append(Notice("empty_rows", message))
    return experiment.take_rows(kept)


def _without_stray_rows(experiment: Experiment, notices: list[Notice]) -> Experiment:
    """Up to three spectra in a row that leap away and back, as when a cuvette is lifted or a bubble passes."""
    if experiment.axis != "time" or len(experiment.data) < 20 or len(experiment.spectral) < 2:
        return experiment
    data = np.nan_to_num(experiment.data[:, :: max(1, len(experiment.spectral) // 24)])
    if np.isnan(experiment.data).any():
        data = data[:, np.isfinite(experiment.data[:, :: max(1, len(experiment.spectral) // 24)]).all(axis=0)]
    steps = np.abs(np.diff(data, axis=0))
    usual = np.maximum(np.median(steps, axis=0), 1e-300) if data.size else np.empty(0)
    leaps = np.median(steps / usual, axis=1) if data.size else np.zeros(1)
    stray = np.zeros(len(data), dtype=bool)
    for before in np.flatnonzero(leaps > STRAY_LEAP * max(1.0, np.quantile(leaps, 0.8))).tolist():
        for after in range(before + 2, min(before + 5, len(data))):
            across = np.median(np.abs(data[after] - data[before]) / usual)
            if not stray[before] and across < min(leaps[before], leaps[after - 1]) / 2:
                stray[before + 1 : after] = True
                break
    if not stray.any():
        return experiment
    message = (
        f"{stray.sum()} spectra of {experiment.source} leap far from their neighbours and back, and were set "
        f"aside ({spans(experiment.values, stray, experiment.unit)})."
    )
    notices.append(Notice("stray_spectra", message))
    return experiment.take_rows(~stray)
