"""How many components there are, where each elutes, and which of them keep one shape."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.chromatography.drift import departures_of
from analysis.chromatography.elution_windows import (
    have_several_maxima,
    split_at_valleys,
    unmixed,
    valley_of,
    windowed,
)
from analysis.chromatography.gauss_newton import FreeCurves, refine
from analysis.chromatography.peaks import Peaks, unit_columns
from analysis.chromatography.starts import from_purest, starts_for_peaks
from analysis.chromatography.three_way_als import PeakConstraints, ThreeWaySolution, alternate_modes
from analysis.chromatography.weighting import Chromatograms, Cube
from analysis.numerics.svd import noise_edge
from analysis.resolution.constraints import NonNegative
from analysis.schema import thresholds
from analysis.schema.context import Context
from analysis.schema.dataset import Floats, Mask
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice
from analysis.schema.recipe import MAX_COMPONENTS

# Of alternating least squares: for comparing starts, and for each later run.
_TRIAL_ITERATIONS, _ITERATIONS = 25, 40
# A peak takes at least this many retention times.
_LEAST_PEAK_POINTS = 3


@dataclass(frozen=True)
class FoundPeaks:
    cube: Cube
    constraints: PeakConstraints
    solution: ThreeWaySolution  # under the constraints
    free: FreeCurves  # by plain least squares
    start: str

    @property
    def aic(self) -> float:
        """Akaike's criterion, cost + 2 * parameters, less the constant that all counts of components share."""
        total = float(np.vdot(self.cube.scores, self.cube.scores))
        return self.free.cost - total + 2 * self.free.peaks.parameter_count

    def in_order_of_elution(self) -> "FoundPeaks":
        order = self.free.peaks.elution_order
        if order == sorted(order):
            return self
        return replace(
            self,
            constraints=replace(self.constraints, unimodal=self.constraints.unimodal[order]),
            solution=self.solution.take(order),
            free=FreeCurves(self.cube.scores, self.free.peaks.take(order), self.free.shapes[:, order]),
        )


def find_peaks(data: Chromatograms, context: Context) -> Noted[FoundPeaks]:
    """The spectral rank gives the count, unless peaks that share a spectrum call for more."""
    recipe, injections = data.recipe, len(data.data)
    first_count = max(data.unfolded.components, 1)
    found = _PeakSearch(data, first_count, context.deadline).run()
    for count in range(first_count + 1, _most_peaks(data) + 1):
        # Two peaks with one spectrum look like one that changes its shape. So if none does, there are no more.
        all_keep_their_shape = found.free.peaks.trilinear.all() and recipe.multiway.trilinear is not True
        if recipe.components or all_keep_their_shape or context.out_of_time:
            break
        more = _PeakSearch(data, count, context.deadline).run()
        # The further peak's amounts are not held against it.
        if not (more.aic < found.aic + 2 * injections and _are_distinct(more.free.peaks)):
            break
        found = more

    count = found.free.peaks.count
    for key, numbers in (("trilinear", recipe.multiway.trilinear), ("bilinear", recipe.multiway.bilinear)):
        if isinstance(numbers, list) and max(numbers, default=0) > count:
            raise InputError(f"multiway.{key} names component {max(numbers)}, of {count}")
    return Noted(found, [*_check_held_shapes(data, found), *_check_count(data, count)])


def _most_peaks(data: Chromatograms) -> int:
    """As many as the mechanism has absorbers. With few channels, the spectra are no guide at all."""
    injections, points, channels = data.data.shape
    settings = data.recipe.kinetics
    mechanism = settings.parsed()
    expected = settings.unmodelled
    if mechanism is not None:
        expected += len(set(mechanism.species) - set(settings.silent))
    if channels < thresholds.MIN_CHANNELS:
        expected = MAX_COMPONENTS
    return int(min(expected, MAX_COMPONENTS, points // _LEAST_PEAK_POINTS, injections * channels))


def _are_distinct(peaks: Peaks) -> bool:
    """Any peak can be fitted as two. Those share a spectrum, and overlap or rise and fall together."""
    shapes, amounts = unit_columns(peaks.shapes), unit_columns(peaks.amounts)
    similar = peaks.spectra @ peaks.spectra.T > thresholds.SIMILAR_SPECTRA
    for one, other in np.argwhere(np.triu(similar, 1)):
        if shapes[:, one] @ shapes[:, other] > thresholds.SEPARATE_PEAKS:
            return False
        out_of_step = amounts[:, one] @ amounts[:, other] < thresholds.AMOUNTS_IN_STEP
        told_by_kinetics = peaks.trilinear[[one, other]].all() and out_of_step
        if not (told_by_kinetics or valley_of(peaks, one, other).height < thresholds.DEEP_VALLEY):
            return False
    weakest = np.linalg.norm(peaks.curves, axis=(0, 1)).min()
    return bool(weakest > thresholds.WEAKEST_PEAK * noise_edge(*peaks.curves.shape[:2]))


def _check_held_shapes(data: Chromatograms, found: FoundPeaks) -> list[Notice]:
    if not data.recipe.multiway.trilinear:
        return []
    if departures_of(found.free, data.summed.blocks).max() <= thresholds.CLEAR_DRIFT:
        return []
    message = (
        "A peak that the recipe holds to one shape clearly drifts. The constants may be far off, by more "
        "than their intervals say. Leave multiway.trilinear out."
    )
    return [Notice("not_trilinear", message)]


def _check_count(data: Chromatograms, count: int) -> list[Notice]:
    shown = data.unfolded.rank.m
    if not data.recipe.components or count <= shown:
        return []
    message = (
        f"{count} components were asked for, and the spectra show only {shown}. Unless some peaks "
        "share a spectrum, the others will split true peaks, and the fit may not settle."
    )
    return [Notice("rank_deficient", message)]


class _PeakSearch:
    """For one count of components."""

    def __init__(self, data: Chromatograms, count: int, deadline: float) -> None:
        self.recipe, self.blocks, self.deadline = data.recipe, data.summed.blocks, deadline
        self.cube, self.count = data.cube(count), count
        self.some_share_a_spectrum = count > data.unfolded.rank.m
        self.can_be_unmixed = count > 1 and not self.some_share_a_spectrum
        settings, modes = self.recipe.multiway, self.recipe.resolution.nonnegative
        if modes is None:
            modes = ["profiles"] if data.unfolded.is_difference else ["spectra", "profiles"]
        positive = NonNegative(np.ones(count, dtype=bool))
        self.constraints = PeakConstraints(
            on_spectra=[positive] if "spectra" in modes else [],
            on_amounts=[positive] if "profiles" in modes else [],
            nonnegative=settings.nonnegative,
            unimodal=np.full(count, settings.unimodal is not False),
        )
        self.held_trilinear = self._chosen(settings.trilinear)
        self.held_bilinear = self._chosen(settings.bilinear)

    def run(self) -> FoundPeaks:
        starts = starts_for_peaks(self.cube, self.count, self.recipe.effort)
        if not starts:
            raise InputError(f"{self.count} components cannot be found in so few points")
        trials = {name: self._alternate(peaks, _TRIAL_ITERATIONS) for name, peaks in starts.items()}
        start = min(trials, key=lambda name: trials[name].cost)
        peaks = self._alternate(trials[start].peaks).peaks
        peaks = peaks.take(peaks.elution_order)
        found = self._converged(replace(peaks, trilinear=~self.held_bilinear), start)

        # Free the component that departs most from one shape, until none does.
        for _ in range(self.count):
            departures = self._departures(found.free)
            if departures.max() < 1:
                break
            found = self._converged(
                found.free.peaks.with_kind(int(departures.argmax()), trilinear=False), start
            )

        # One that was freed early may only have been standing in for a neighbour.
        freed = np.flatnonzero(~found.free.peaks.trilinear & ~self.held_bilinear).tolist()
        if len(freed) > 1:
            for peak in freed:
                trial = found.free.peaks.with_kind(peak, trilinear=True)
                if self._departures(refine(self.cube.scores, trial, self.deadline)).max() < 1:
                    found = self._converged(trial, start)
        # Peaks may have changed places on the way. Those that the recipe has numbered keep their kind.
        return found.in_order_of_elution()

    def _chosen(self, which: bool | list[int]) -> Mask:
        if isinstance(which, bool):
            return np.full(self.count, which)
        return np.isin(np.arange(1, self.count + 1), which)

    def _departures(self, free: FreeCurves) -> Floats:
        return np.where(self.held_trilinear, 0.0, departures_of(free, self.blocks))

    def _alternate(
        self, peaks: Peaks, iterations: int = _ITERATIONS, constraints: PeakConstraints | None = None
    ) -> ThreeWaySolution:
        return alternate_modes(self.cube, peaks, constraints or self.constraints, iterations, self.deadline)

    def _windowed(self, peaks: Peaks) -> Peaks:
        if self.can_be_unmixed:
            peaks = unmixed(self.cube.scores, peaks)
        peaks = windowed(self.cube.scores, peaks)
        return split_at_valleys(peaks) if self.some_share_a_spectrum else peaks

    def _converged(self, peaks: Peaks, start: str) -> FoundPeaks:
        """Gauss-Newton converges where alternation crawls, and the constraints choose among equal solutions."""
        scores, constraints = self.cube.scores, self.constraints
        peaks = refine(scores, self._windowed(peaks), self.deadline).peaks
        solution = self._alternate(self._windowed(peaks))
        if self.can_be_unmixed and not peaks.trilinear.all():
            # Free curves fit as well when they are mixtures of the true ones. The purest spectra are not mixtures,
            # so they get a start of their own, and the benefit of the doubt.
            pure = self._alternate(from_purest(scores, peaks))
            if self._aic(pure) < self._aic(solution) + peaks.parameter_count / 10:
                peaks, solution = pure.peaks, pure
        if self.recipe.multiway.unimodal is None:
            several = have_several_maxima(scores, solution.peaks)
            if several.any():
                constraints = replace(constraints, unimodal=~several)
                solution = self._alternate(self._windowed(peaks), constraints=constraints)
        free = refine(scores, self._windowed(solution.peaks), self.deadline)
        return FoundPeaks(self.cube, constraints, solution, free, start)

    def _aic(self, solution: ThreeWaySolution) -> float:
        """Of two solutions that fit alike, a mixture has the wider windows, and so more parameters."""
        return solution.cost + 2 * self._windowed(solution.peaks).parameter_count
