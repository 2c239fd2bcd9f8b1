"""The "resolution" part of a Result for chromatograms: the peaks with no mechanism, under the recipe's rules."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from analysis.chromatography.alternating import Resolved, alternate_modes
from analysis.chromatography.newton import Shared
from analysis.chromatography.peaks import Peaks
from analysis.chromatography.structure import Found
from analysis.chromatography.weighting import Chromatograms
from analysis.resolution.rules import Rules
from analysis.resolution.setup import Given, held_names, rules_of
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

# A spectrum is in doubt if its standard error is above this share of its length.
LOOSE_SPECTRUM = 0.05
# Constraints that cost this share of the data, beyond what they would of noise, do not suit it.
_MISFIT = 0.02
_TWO_WAY_ONLY = ("bands", "suspected_spectra", "suspected_profiles", "tools")


def describe_elution(data: Chromatograms, peaks: Peaks, n: int) -> dict[str, Any]:
    return {
        "elution": peaks.shapes[:, n],
        "retention": data.stack.retention[peaks.apexes[n]],
        "trilinear": peaks.trilinear[n],
    }


def resolve_chromatograms(data: Chromatograms, found: Found) -> dict[str, Any]:
    study, settings, cube = data.summed, data.summed.recipe.resolution, found.cube
    if unused := [key for key in _TWO_WAY_ONLY if getattr(settings, key)]:
        study.warn("setting_ignored", f"resolution.{unused[0]} does not apply to chromatograms.")
    if settings.nonnegative is None:
        modes = ["profiles", *(["spectra"] if found.shaping.on_spectra else [])]
        settings = settings.model_copy(update={"nonnegative": modes})
    given = Given.of(study)
    given.spectra.update(
        {name: data.on_channels(name, curve) for name, curve in settings.known_spectra.items()}
    )
    names = _names(found.resolved, held_names(settings), given, cube.channel_sd)
    rules = rules_of(study, settings, given, names)
    on_amounts, on_spectra = rules.constraints()
    shaping = replace(found.shaping, on_amounts=on_amounts, on_spectra=on_spectra)
    scales = _scales(found.resolved, rules, cube.channel_sd, cube.weights)
    resolved = alternate_modes(
        cube, found.resolved.peaks, shaping, settings.max_iterations, study.context.deadline, scales
    )
    peaks = resolved.peaks
    # Where nothing sets its scale, a profile peaks at 1.
    is_set = (
        rules.profiles.sets_scale
        | rules.spectra.sets_scale
        | (rules.closure.members if rules.closure else False)
    )
    heights = np.abs(resolved.amounts).max(axis=0)
    heights = np.where(is_set | (heights == 0), 1.0, heights)
    components, sums = [], np.where(peaks.amounts != 0, peaks.amounts, np.inf)
    for n, name in enumerate(names):
        profiles = [resolved.amounts[block, n] / heights[n] for block in study.blocks]
        entry = {"name": name, "spectrum": resolved.spectra[:, n] * heights[n], "profiles": profiles}
        if not peaks.trilinear[n]:
            entry["elutions"] = [
                (peaks.curves[block, :, n] / sums[block, n, None]).round(6) for block in study.blocks
            ]
        components.append(entry | describe_elution(data, peaks, n))
    curves = peaks.curves / sums[:, None, :] * resolved.amounts[:, None, :]
    lack, weighted = data.lack_of_fit(curves.reshape(-1, peaks.count), resolved.spectra.T)
    freedom = data.data.size - peaks.size - resolved.spectra.size + peaks.spectra.size
    return {
        "components": components,
        "lack_of_fit_percent": lack,
        "reduced_chi2": weighted / freedom if freedom > 0 else np.nan,
        "start": found.start,
        "iterations": found.resolved.iterations + resolved.iterations,
        "stopped": resolved.stopped,
        "nonnegative": [mode for mode in ("spectra", "profiles") if getattr(rules, mode).nonnegative.any()],
        "bands": None,
        "unique": _judge(data, found, resolved, names, rules),
    }


def _names(resolved: Resolved, named: list[str], given: Given, channel_sd: Floats) -> list[str]:
    """Numbers in order of elution. A known spectrum or profile gives its name to the component most like it."""
    names = [str(n + 1) for n in range(resolved.peaks.count)]
    if len(named) > len(names):
        raise InputError(
            f"resolution names {len(named)} components, and there are {len(names)}; set components"
        )
    likeness = np.zeros((len(named), len(names)))
    for row, name in enumerate(named):
        if name in given.spectra:
            known, factor = given.spectra[name] / channel_sd, resolved.spectra / channel_sd[:, None]
        elif name in given.profiles:
            known, factor = given.profiles[name], resolved.amounts
        else:
            raise InputError(
                f"resolution.fixed: give {name} a known spectrum, or use its number in order of elution"
            )
        covered = np.isfinite(known)
        cosines = known[covered] @ factor[covered] / (np.linalg.norm(factor[covered], axis=0) + 1e-300)
        likeness[row] = cosines / (np.linalg.norm(known[covered]) + 1e-300)
    for row, n in zip(*linear_sum_assignment(-likeness), strict=True):
        names[n] = named[row]
    return names


def _scales(resolved: Resolved, rules: Rules, channel_sd: Floats, weights: Floats) -> Floats:
    """The factor on each component's amounts that best meets the known values and the closure."""
    amounts = resolved.peaks.amounts / weights[:, None]
    spectra = resolved.spectra / (np.linalg.norm(resolved.spectra / channel_sd[:, None], axis=0) + 1e-300)
    scales = np.ones(resolved.peaks.count)
    for mode, factor, power in ((rules.spectra, spectra, -1), (rules.profiles, amounts, 1)):
        known = np.nan_to_num(mode.known)
        overlap = np.sum(known * factor, axis=0)
        usable = mode.sets_scale & (overlap > 0)
        scales[usable] = (np.sum(known**2, axis=0)[usable] / overlap[usable]) ** power
    if (closure := rules.closure) is not None:
        free = closure.members & ~rules.spectra.sets_scale & ~rules.profiles.sets_scale
        rest = closure.totals - amounts @ (scales * (closure.members & ~free))
        if free.any():
            found = np.linalg.lstsq(amounts[:, free] * weights[:, None], rest * weights)[0]
            scales[free] = np.maximum(found, 1e-3 * np.abs(found).max() + 1e-100)
    return scales


def _judge(data: Chromatograms, found: Found, resolved: Resolved, names: list[str], rules: Rules) -> bool:
    """Warns of what is amiss, and says whether the model's structure alone fixes every spectrum."""
    study, free, scores = data.summed, found.free, found.cube.scores
    if drifting := [
        name for name, trilinear in zip(names, free.peaks.trilinear, strict=True) if not trilinear
    ]:
        study.warn(
            "peaks_drift",
            f"The peak of component {', '.join(drifting)} is given its own position and shape in each injection.",
        )
    total = float(np.vdot(scores, scores))
    if resolved.stopped != "converged":
        limit = resolved.stopped.replace("_", " ")
        study.warn("resolution_unfinished", f"The resolution reached its {limit} before it had converged.")
    elif (excess := np.sqrt(max(resolved.cost - free.cost - 2 * free.peaks.size, 0.0) / total)) > _MISFIT:
        study.warn(
            "constraints_misfit", f"The resolution's constraints leave {excess:.1%} of the data unfitted."
        )
    doubts = np.einsum("nii->n", Shared.of(free, free.peaks.curves).spectra_covariance())
    loose = (doubts > LOOSE_SPECTRUM**2) & ~rules.spectra.held.all(axis=0)
    if loose.any():
        study.warn(
            "not_unique",
            f"Without a mechanism, only the constraints settle the spectrum of component "
            f"{', '.join(np.array(names)[loose])}, and others may fit as well.",
        )
    return not loose.any()
