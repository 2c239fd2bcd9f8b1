"""Model selection for an acid: how many protons the data shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.equilibria.acid import AcidModel
from analysis.fitting.constants import LN10
from analysis.fitting.fitted import Fitted, compressed_problem
from analysis.fitting.model import SpectraRules
from analysis.fitting.optimiser import STARTS_FOLLOWED, multistart
from analysis.fitting.selection import Criterion, chance_penalty, closest_of
from analysis.preprocess.prepared import Prepared
from analysis.schema import thresholds
from analysis.schema.context import Context
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from analysis.schema.recipe.equilibrium import MAX_PROTONS
from analysis.schema.result.fit import CandidateModel

AcidFit = Fitted[AcidModel]

_MOST_TRIES = 3
# The values that are tried for the variance that pH adds to the steepest row, over that of the noise.
_VARIANCE_RATIOS = np.geomspace(0.3, 1e8, 30)


@dataclass(frozen=True)
class ChosenAcid:
    fitted: AcidFit  # with no constant fixed and no spectrum known
    candidates: list[CandidateModel]  # best first; none if the number of protons was given


def choose_acid(
    prepared: Prepared, ph: Floats, total: Floats, protons: int | None, context: Context
) -> Noted[ChosenAcid]:
    """Each acid grows from the one before, up to the given number of protons or for as long as that pays."""
    ph_count = len(np.unique(ph))
    needed = 2 + (protons or 1)
    if ph_count < needed:
        raise InputError(f"this acid needs at least {needed} different pH values, and there are {ph_count}")
    if protons is None and prepared.forced_components:
        protons = max(prepared.forced_components - 1, 1)
    most = min(protons or max((ph_count - 2) // 2, 1), MAX_PROTONS)

    fits: list[AcidFit] = []
    for count in range(1, most + 1):
        smaller_acid = fits[-1].x if fits else np.empty(0)
        fits.append(_fit_acid(prepared, AcidModel(count, ph, total, {}), smaller_acid, context))
        if protons is None and (_has_stopped_paying(fits) or context.out_of_time):
            break
    if protons is not None:
        return Noted(ChosenAcid(fits[-1], []), [])
    return _fewest_protons(fits)


def _fit_acid(prepared: Prepared, model: AcidModel, smaller_acid: Floats, context: Context) -> AcidFit:
    # All candidates see the same columns, or their costs could not be compared.
    problem = compressed_problem(prepared, model, SpectraRules(), max(prepared.components, 1))
    tries = min(STARTS_FOLLOWED[prepared.recipe.effort] + 1, _MOST_TRIES)
    best, *_ = multistart(
        problem, model.starts_from(smaller_acid), tries, context.deadline, trust_first=False
    )
    return Fitted(prepared, problem, best)


def _has_stopped_paying(fits: Sequence[AcidFit]) -> bool:
    """One more proton may gain little and two a lot, above all while the rank shows a form to be missing."""
    best_count = int(np.argmin(_scores(fits))) + 1
    return len(fits) >= best_count + 2 and len(fits) >= fits[-1].matrix.rank.s


def _scores(fits: Sequence[AcidFit]) -> list[float]:
    largest = fits[-1]
    rank = largest.matrix.rank
    has_artefacts = rank.detected > rank.m or largest.structure.significant
    criterion = Criterion.among(fits, chance_penalty, thresholds.WORTH_A_SPECIES if has_artefacts else 0.0)
    return [criterion.score(fitted) for fitted in fits]


def _fewest_protons(fits: Sequence[AcidFit]) -> Noted[ChosenAcid]:
    """A proton must gain more than noise would give it, and more than errors of pH would.

    Errors of pH show only where the curve is steep, which is just where one more proton can take them up.
    """
    against_noise = _ranked(fits, _scores(fits))
    no_larger = fits[: against_noise.fitted.model.protons]
    penalty = chance_penalty(closest_of(no_larger))
    scores = [_deviance_with_ph_error(fitted) + penalty * fitted.size for fitted in no_larger]
    against_ph_error = _ranked(no_larger, scores)
    if against_ph_error.fitted is against_noise.fitted:
        return Noted(against_noise, [])
    message = (
        f"The data is closer to {against_noise.fitted.model.label}, but by no more than errors of pH could "
        f"explain, so {against_ph_error.fitted.model.label} was fitted. Give protons if you know their number."
    )
    return Noted(against_ph_error, [Notice("sample_errors", message)])


def _ranked(fits: Sequence[AcidFit], scores: Sequence[float]) -> ChosenAcid:
    order = np.argsort(scores, kind="stable")
    candidates = [
        CandidateModel(model=fits[place].model.label, score=scores[place], values=fits[place].values)
        for place in order
    ]
    return ChosenAcid(fits[order[0]], candidates)


def _deviance_with_ph_error(fitted: AcidFit) -> float:
    """-2 log likelihood if each pH reading has an error of its own: the effective variance method (Orear 1982).

    A row whose spectrum changes by the vector s for a unit of pH has the covariance noise (I + ratio s s'). For
    each ratio the fit follows to first order, and the deviance is n ln(noise) + sum of ln(1 + ratio s's).
    """
    projection = fitted.projection
    by_constants = fitted.problem.moves(projection)[:, 0]
    residual = projection.residual[0]
    rows, columns = residual.shape
    by_spectra = np.kron(projection.span[0], np.eye(columns)).T.reshape(-1, rows, columns)
    system = np.concatenate([residual[None], by_constants, by_spectra])

    # A higher pH does what a fall of every pKa would.
    slope = LN10 * by_constants.sum(axis=0)
    squared_slope = np.maximum(np.sum(slope**2, axis=1), 1e-100)
    direction = slope / np.sqrt(squared_slope)[:, None]
    along_slope = np.sum(system * direction, axis=2, keepdims=True) * direction

    least = np.inf
    for ratio in (0.0, *(_VARIANCE_RATIOS / squared_slope.max())):
        row_variances = 1 + ratio * squared_slope
        removed_share = 1 - row_variances**-0.5
        whitened = (system - along_slope * removed_share[:, None]).reshape(len(system), -1)
        misses, design = whitened[0], whitened[1:].T
        if ratio:
            misses = misses - design @ np.linalg.lstsq(design, misses, rcond=1e-8)[0]
        noise = max(float(np.mean(misses**2)), 1e-6)
        if ratio * noise <= thresholds.MAX_PH_SD**2:
            least = min(least, residual.size * np.log(noise) + np.log(row_variances).sum())
    return float(least)
