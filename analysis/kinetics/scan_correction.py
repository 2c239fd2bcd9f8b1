"""From screened experiments to a Study: scan-speed correction, noise model and rank."""

from dataclasses import replace

import numpy as np

from analysis.fitting.model import SpectraRules
from analysis.fitting.observations import pointwise
from analysis.fitting.projection import Problem
from analysis.instruments.scanner.scan_speed import interpolated_to
from analysis.kinetics.chains import Trial, grow_chains
from analysis.kinetics.model import KineticModel
from analysis.preprocess.experiment import Experiment
from analysis.preprocess.noise import find_noise
from analysis.preprocess.prepared import Context, Study, blocks_of, nonlinearity_of
from analysis.preprocess.rank import Instrument, find_rank
from analysis.schema.dataset import Floats
from analysis.schema.notices import Notice
from analysis.schema.recipe import Conditions, Recipe
from analysis.schema.recipe.kinetics import KineticsSettings


def prepare(experiments: list[Experiment], recipe: Recipe, context: Context, notices: list[Notice]) -> Study:
    data = [at_common_times(experiment, recipe, context) for experiment in experiments]
    return _study(experiments, data, recipe, context, notices)


def at_common_times(experiment: Experiment, recipe: Recipe, context: Context) -> Floats:
    """The data as if each spectrum had been taken in an instant, which methods without a model need."""
    point_time, method = experiment.point_time, recipe.scan_correction
    if point_time is None or method == "none" or not np.ptp(point_time, axis=1).any():
        return experiment.data
    if method == "model" and experiment.axis == "time" and len(experiment.values) >= 8:
        return experiment.data + _shift_by_model(experiment, recipe, context)
    return interpolated_to(
        point_time.mean(axis=1), point_time, experiment.data, 1 if method == "linear" else 2
    )


def _study(
    experiments: list[Experiment], data: list[Floats], recipe: Recipe, context: Context, notices: list[Notice]
) -> Study:
    variances = [e.variance for e in experiments if e.variance is not None]
    zeros = [e.zero_variance for e in experiments if e.zero_variance is not None]
    blocks = blocks_of(experiments)
    noise = find_noise(
        data[0] if len(data) == 1 else np.concatenate(data),
        np.concatenate([experiment.values for experiment in experiments]),
        blocks,
        np.concatenate(variances) if len(variances) == len(experiments) else None,
    )
    scanned = all(experiment.point_time is not None for experiment in experiments)
    instrument = Instrument(np.max(zeros, axis=0) if zeros else None, nonlinearity_of(experiments), scanned)
    rank = find_rank(noise, blocks, instrument)
    return Study(experiments, noise, rank, recipe, context, notices)


def _shift_by_model(experiment: Experiment, recipe: Recipe, context: Context) -> Floats:
    """How much each point would differ at its spectrum's time, by a sum of exponentials through the data.

    Interpolation errs by up to a tenth of a fast change, and mixes the noise of neighbouring scans.
    This shift is all but exact, and leaves each point its own noise.
    """
    assert experiment.point_time is not None
    alone = replace(experiment, conditions=Conditions())
    seen = pointwise(_study([alone], [alone.data], recipe, context, []))
    # Anything much faster than a scan cannot be followed, and must not be extrapolated along one.
    fastest = 3 / float(np.ptp(experiment.point_time, axis=1).max())

    def pose(text: str) -> tuple[KineticModel, Problem]:
        model = KineticModel(KineticsSettings(mechanism=text), [alone], [{}], "")
        limited = [replace(p, high=max(min(p.high, np.log(fastest)), p.low + 1)) for p in model.parameters]
        model.constants.parameters = limited
        return model, Problem(model, SpectraRules(), seen)

    best: Trial | None = None
    channels = len(experiment.spectral)
    for trial in grow_chains(pose, 1, context.deadline, fastest):
        by_chance = (1.5 * channels + 30) * trial.optimum.cost / seen.points
        if best is not None and (best.optimum.cost - trial.optimum.cost < by_chance):
            break
        best = trial
        if len(experiment.values) < 3 * (len(trial.rates) + 2):
            break
    assert best is not None
    projection = best.problem.project(best.optimum.x)
    common = best.model.profiles(best.optimum.x, False)[0]
    return np.asarray(seen.as_channels((common - projection.profiles) @ projection.spectra) * seen.channel_sd)
