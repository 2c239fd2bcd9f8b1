"""The `resolution` of chromatograms: the peaks with no mechanism, under the recipe's constraints."""

from dataclasses import replace
from typing import TypedDict

import numpy as np
from scipy.optimize import linear_sum_assignment

from analysis.chromatography.gauss_newton import Linearisation
from analysis.chromatography.peak_finding import FoundPeaks
from analysis.chromatography.peaks import Peaks, unit_columns
from analysis.chromatography.three_way_als import ThreeWaySolution, alternate_modes
from analysis.chromatography.weighting import Chromatograms, Cube
from analysis.resolution.resolve import unfinished
from analysis.resolution.rules import Rules
from analysis.resolution.setup import GivenCurves, held_names, rules_of
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from analysis.schema.recipe.resolution import ResolutionSettings
from analysis.schema.result.resolution import Component, Resolution

_TWO_WAY_ONLY = ("bands", "suspected_spectra", "suspected_profiles", "tools")
# A drifting peak has a shape for every injection. They are kept to this many decimals, for the Result's size.
_ELUTION_DECIMALS = 6


class ElutionFields(TypedDict):
    """Of a Component or a Species that has a peak."""

    elution: Floats
    retention: float
    trilinear: bool


def elution_fields(data: Chromatograms, peaks: Peaks, peak: int) -> ElutionFields:
    return ElutionFields(
        elution=peaks.shapes[:, peak],
        retention=float(data.retention[peaks.apexes[peak]]),
        trilinear=bool(peaks.trilinear[peak]),
    )


def resolve_chromatograms(data: Chromatograms, found: FoundPeaks, deadline: float) -> Noted[Resolution]:
    settings = data.recipe.resolution
    if settings.nonnegative is None:
        modes = ["profiles", "spectra"] if found.constraints.on_spectra else ["profiles"]
        settings = settings.model_copy(update={"nonnegative": modes})
    known_spectra = {name: data.on_channels(name, curve) for name, curve in settings.known_spectra.items()}
    given = replace(GivenCurves.of(data.summed), spectra=known_spectra)
    names = _names(found.solution, held_names(settings), given, found.cube.channel_sd)
    rules = rules_of(data.summed, settings, given, names)
    on_amounts, on_spectra = rules.constraints()
    constraints = replace(found.constraints, on_amounts=on_amounts, on_spectra=on_spectra)
    scales = _starting_scales(found.solution, rules, found.cube)
    solution = alternate_modes(
        found.cube, found.solution.peaks, constraints, settings.max_iterations, deadline, scales
    )

    peaks = solution.peaks
    shapes = peaks.curves / np.where(peaks.amounts != 0, peaks.amounts, np.inf)[:, None, :]
    curves = (shapes * solution.amounts[:, None, :]).reshape(-1, peaks.count)
    lack_of_fit_percent, chi2 = data.lack_of_fit(curves, solution.spectra.T)
    # The spectra count with all their channels here, and not with the cube's directions.
    fitted_numbers = peaks.parameter_count - peaks.spectra.size + solution.spectra.size
    degrees_of_freedom = data.data.size - fitted_numbers
    in_doubt = _in_doubt(found, rules, names)
    resolution = Resolution(
        components=_components(data, solution, shapes, rules, names),
        lack_of_fit_percent=lack_of_fit_percent,
        reduced_chi2=chi2 / degrees_of_freedom if degrees_of_freedom > 0 else np.nan,
        start=found.start,
        iterations=found.solution.iterations + solution.iterations,
        stopped=solution.stopped,
        nonnegative=rules.nonnegative_modes,
        bands=None,
        unique=not in_doubt,
    )
    notices = [
        *_check_settings(settings),
        *_check_drift(found, names),
        *_check_solution(found, solution),
        *_check_uniqueness(in_doubt),
    ]
    return Noted(resolution, notices)


def _names(solution: ThreeWaySolution, named: list[str], given: GivenCurves, channel_sd: Floats) -> list[str]:
    """Numbers in order of elution. A known spectrum or profile gives its name to the component most like it."""
    names = [str(number) for number in range(1, solution.peaks.count + 1)]
    if len(named) > len(names):
        raise InputError(
            f"resolution names {len(named)} components, and there are {len(names)}; set components"
        )
    cosines = np.zeros((len(named), len(names)))
    for row, name in enumerate(named):
        if name in given.spectra:
            known, resolved = given.spectra[name] / channel_sd, solution.spectra / channel_sd[:, None]
        elif name in given.profiles:
            known, resolved = given.profiles[name], solution.amounts
        else:
            raise InputError(
                f"resolution.fixed: give {name} a known spectrum, or use its number in order of elution"
            )
        covered = np.isfinite(known)
        cosines[row] = unit_columns(known[covered]) @ unit_columns(resolved[covered])
    for row, peak in zip(*linear_sum_assignment(cosines, maximize=True), strict=True):
        names[peak] = named[row]
    return names


def _starting_scales(solution: ThreeWaySolution, rules: Rules, cube: Cube) -> Floats:
    """The factor on each component's amounts that best meets the known values and the closure."""
    weights = cube.weights
    amounts = solution.peaks.amounts / weights[:, None]
    spectra = unit_columns(solution.spectra / cube.channel_sd[:, None]) * cube.channel_sd[:, None]
    scales = np.ones(solution.peaks.count)
    # To make a spectrum larger, its amounts are made smaller.
    for mode, curves, power in ((rules.spectra, spectra, -1), (rules.profiles, amounts, 1)):
        known = np.nan_to_num(mode.known)
        squares, products = np.sum(known**2, axis=0), np.sum(known * curves, axis=0)
        usable = mode.sets_scale & (products > 0)
        scales[usable] = (squares[usable] / products[usable]) ** power
    if rules.closure is None:
        return scales

    is_known = rules.spectra.sets_scale | rules.profiles.sets_scale
    known_members, free_members = rules.closure.members & is_known, rules.closure.members & ~is_known
    if free_members.any():
        remainder = rules.closure.totals - amounts[:, known_members] @ scales[known_members]
        fitted = np.linalg.lstsq(amounts[:, free_members] * weights[:, None], remainder * weights)[0]
        # A member with no share would be lost for good.
        scales[free_members] = np.maximum(fitted, 1e-3 * np.abs(fitted).max() + 1e-100)
    return scales


def _components(
    data: Chromatograms, solution: ThreeWaySolution, shapes: Floats, rules: Rules, names: list[str]
) -> list[Component]:
    """Where nothing sets its scale, a profile peaks at 1. `shapes` are the elution curves, each of unit sum."""
    blocks = data.summed.blocks
    heights = np.abs(solution.amounts).max(axis=0)
    scales = np.where(rules.sets_scale | (heights == 0), 1.0, heights)
    components = []
    for peak, name in enumerate(names):
        elutions = None
        if not solution.peaks.trilinear[peak]:
            elutions = [shapes[block, :, peak].round(_ELUTION_DECIMALS) for block in blocks]
        components.append(
            Component(
                name=name,
                spectrum=solution.spectra[:, peak] * scales[peak],
                profiles=[solution.amounts[block, peak] / scales[peak] for block in blocks],
                elutions=elutions,
                **elution_fields(data, solution.peaks, peak),
            )
        )
    return components


def _in_doubt(found: FoundPeaks, rules: Rules, names: list[str]) -> list[str]:
    """The components whose spectra are neither given nor fixed by the model's structure alone."""
    covariance = Linearisation.of(found.free, found.free.peaks.curves).spectra_covariance()
    is_loose = np.trace(covariance, axis1=1, axis2=2) > thresholds.LOOSE_PEAK_SPECTRUM**2
    is_given = rules.spectra.held.all(axis=0)
    return [names[peak] for peak in np.flatnonzero(is_loose & ~is_given)]


def _check_settings(settings: ResolutionSettings) -> list[Notice]:
    unused = [key for key in _TWO_WAY_ONLY if getattr(settings, key)]
    if not unused:
        return []
    return [Notice("setting_ignored", f"resolution.{unused[0]} does not apply to chromatograms.")]


def _check_drift(found: FoundPeaks, names: list[str]) -> list[Notice]:
    drifting = [names[peak] for peak in np.flatnonzero(~found.free.peaks.trilinear)]
    if not drifting:
        return []
    message = (
        f"The peak of component {', '.join(drifting)} is given its own position and shape in each injection."
    )
    return [Notice("peaks_drift", message)]


def _check_solution(found: FoundPeaks, solution: ThreeWaySolution) -> list[Notice]:
    if solution.stopped != "converged":
        return [unfinished(solution.stopped)]
    # Constraints also keep the fitted numbers from following the noise, which costs up to about 2 for each.
    beyond_noise = solution.cost - found.free.cost - 2 * found.free.peaks.parameter_count
    share = np.sqrt(max(beyond_noise, 0.0) / np.vdot(found.cube.scores, found.cube.scores))
    if share <= thresholds.PEAK_CONSTRAINTS_MISFIT:
        return []
    return [
        Notice("constraints_misfit", f"The resolution's constraints leave {share:.1%} of the data unfitted.")
    ]


def _check_uniqueness(in_doubt: list[str]) -> list[Notice]:
    if not in_doubt:
        return []
    message = (
        f"Without a mechanism, only the constraints settle the spectrum of component {', '.join(in_doubt)}, "
        "and others may fit as well."
    )
    return [Notice("not_unique", message)]
