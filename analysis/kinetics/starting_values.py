"""Setting a mechanism against a study's data, and finding its best constants."""

from itertools import islice, permutations

import numpy as np

from analysis.fitting.fitted import search_problem
from analysis.fitting.model import SpectraRules
from analysis.fitting.projection import Problem
from analysis.kinetics.chains import Trial, start_at
from analysis.kinetics.model import KineticModel
from analysis.preprocess.prepared import Study
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.recipe.kinetics import KineticsSettings

TRIES = {"quick": 1, "normal": 5, "thorough": 16}
_RANDOM_STARTS = 24


def pose(
    study: Study, settings: KineticsSettings, initials: list[dict[str, float]], columns: int | None = None
) -> tuple[KineticModel, Problem]:
    # The integrator's error has to stay well below the noise of the whole data set, and need do no better.
    tolerance = float(np.clip(0.1 / max(study.rank.parts.values[0], 1.0), 1e-9, 1e-5))
    model = KineticModel(settings, study.experiments, initials, study.recipe.concentration_unit, tolerance)
    known: dict[str, Floats] = {}
    for name, given in settings.spectra.items():
        spectrum = study.on_channels(name, given)
        if np.isnan(spectrum).any():
            raise InputError(
                f"the known spectrum of {name} does not cover {study.spectral[np.isnan(spectrum)][0]:.5g}; "
                "complete it, or narrow spectral_range"
            )
        known |= dict.fromkeys(model.copies([name]), spectrum)
    if settings.unmodelled >= len(study.spectral):
        raise InputError(f"{settings.unmodelled} unmodelled components need more channels than that")
    silent = frozenset(model.copies(settings.silent))
    rules = SpectraRules(silent, known, settings.nonnegative, settings.unmodelled)
    return model, search_problem(study, model, rules, columns)


def starts_for(model: KineticModel, observed: Floats, earlier: Trial | None = None) -> list[Floats]:
    """The user's start or the plainest guess first, then the observed rates dealt out in other ways."""
    mechanism, scales = model.mechanism, model.constants.scales
    count = len(mechanism.reactions)
    per_amount = scales.most ** (1 - np.array([reaction.order for reaction in mechanism.reactions]))
    # A reverse step takes the rate of its forward one.
    step_of = np.cumsum([not name.endswith("r") for name in mechanism.constants]) - 1
    padded = np.concatenate([observed, observed[-1] / 3.0 ** np.arange(1, count + 1)])[: step_of[-1] + 1]
    dealt = [np.array(order)[step_of] * per_amount for order in islice(permutations(padded), 24)]
    starts = [start_at(model, rates, earlier) for rates in dealt]
    # A catalyst must turn over many times in the time that is seen.
    reach = np.log(100 * scales.most / scales.least)
    is_rate = np.array(
        [target is not None and target < count for target in model.constants.targets], dtype=bool
    )
    starts += [starts[0] + is_rate * faster for faster in np.arange(2.0, reach, 2.0)]
    random = np.random.default_rng(0)
    spread = np.where(is_rate, random.uniform(-3, reach, (_RANDOM_STARTS, len(is_rate))), 0.0)
    starts += list(starts[0] + spread + ~is_rate * random.normal(0, 1.5, spread.shape))
    return [given_start(model, starts[0]), *starts] if model.settings.start else starts


def given_start(model: KineticModel, otherwise: Floats) -> Floats:
    constants, x = model.constants, otherwise.copy()
    for i, target in enumerate(constants.targets):
        if target is not None and constants.names[target] in model.settings.start:
            x[i] = np.log(model.settings.start[constants.names[target]])
    return x
