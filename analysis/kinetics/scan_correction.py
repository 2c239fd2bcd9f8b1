"""The correction for the finite speed of a scan, by a sum of exponentials through the data.

Interpolation errs by up to a tenth of a fast change, and mixes the noise of neighbouring scans. A shift along a
fitted curve is all but exact, and leaves each point its own noise.
"""

from dataclasses import replace

import numpy as np

from analysis.fitting.model import SpectraRules
from analysis.fitting.observations import pointwise
from analysis.fitting.projection import Problem
from analysis.kinetics.chains import grow_chains
from analysis.kinetics.model import KineticModel
from analysis.kinetics.problem import KineticFit, KineticProblem
from analysis.kinetics.scales import SearchLimits
from analysis.preprocess.experiment import Experiment
from analysis.preprocess.prepared import interpolated_to_one_moment, needs_scan_correction, prepare
from analysis.schema.dataset import Floats
from analysis.schema.recipe import Recipe
from analysis.schema.recipe.conditions import Conditions
from analysis.schema.recipe.kinetics import KineticsSettings

_LEAST_ROWS = 8


def at_one_moment(experiment: Experiment, recipe: Recipe, deadline: float = np.inf) -> Floats:
    """The data as if each spectrum had been taken in an instant, by the method that the recipe asks for."""
    can_be_fitted = experiment.axis == "time" and len(experiment.values) >= _LEAST_ROWS
    if not (
        recipe.scan_correction == "model" and can_be_fitted and needs_scan_correction(experiment, recipe)
    ):
        return interpolated_to_one_moment(experiment, recipe)
    fitted = _curve_through(replace(experiment, conditions=Conditions()), recipe, deadline)
    seen, projection = fitted.problem.observations, fitted.projection
    shifts = (fitted.profiles - projection.profiles) @ projection.spectra
    return np.asarray(experiment.data + seen.as_channels(shifts) * seen.channel_sd)


def _curve_through(experiment: Experiment, recipe: Recipe, deadline: float) -> KineticFit:
    """The chain whose last step still gains more than chance, fitted to each point at its own time."""
    assert experiment.point_time is not None
    uncorrected = prepare([experiment], recipe, [experiment.data])
    seen = pointwise(uncorrected)
    # Anything much faster than a scan cannot be followed, and must not be extrapolated along one.
    scan_s = float(np.ptp(experiment.point_time, axis=1).max())
    limits = SearchLimits(fastest_rate=3 / scan_s)

    def problem_for(text: str) -> KineticProblem:
        model = KineticModel(KineticsSettings(mechanism=text), [experiment], [{}], "", limits=limits)
        return Problem(model, SpectraRules(), seen)

    chains = grow_chains(uncorrected, problem_for, 1, deadline, limits.fastest_rate)
    best = next(chains)
    while len(experiment.values) >= 3 * (len(best.x) + 2) and (longer := next(chains, None)):
        # A step adds a spectrum, which gains about one variance in each channel from noise alone.
        by_chance = (1.5 * len(experiment.spectral) + 30) * longer.optimum.cost / seen.points
        if best.optimum.cost - longer.optimum.cost < by_chance:
            break
        best = longer
    return best
