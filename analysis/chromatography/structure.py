"""How many components there are, where each elutes, and which of them keep one shape."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.chromatography.alternating import Resolved, Shaping, alternate_modes
from analysis.chromatography.drift import departures_of
from analysis.chromatography.newton import FreeCurves, refine
from analysis.chromatography.peaks import Peaks
from analysis.chromatography.starts import from_purest, starts_for_peaks
from analysis.chromatography.weighting import Chromatograms, Cube
from analysis.chromatography.windows import have_several_peaks, parted, unmixed, valley_of, windowed
from analysis.numerics.nnls import Mask
from analysis.numerics.svd import noise_edge
from analysis.preprocess.noise import MIN_CHANNELS
from analysis.resolution.constraints import NonNegative
from analysis.schema.errors import InputError
from analysis.schema.recipe import MAX_COMPONENTS

# Shapes with a cosine below this are different peaks.
_OTHER_PEAK = 0.6
_TRIAL_ITERATIONS, _ITERATIONS = 25, 40


@dataclass(frozen=True)
class Found:
    cube: Cube
    shaping: Shaping
    resolved: Resolved  # under the constraints
    free: FreeCurves  # by plain least squares
    start: str


def find_peaks(data: Chromatograms) -> Found:
    """The spectral rank gives the count, unless peaks that share a spectrum call for more."""
    recipe, channels = data.flat.recipe, data.data.shape[2]
    count = recipe.components or max(data.flat.rank.m, 1)
    found = _Search(data, count).run()
    mechanism = recipe.kinetics.parsed()
    expected = len(set(mechanism.species) - set(recipe.kinetics.silent)) if mechanism else 0
    most = max(expected + recipe.kinetics.unmodelled, MAX_COMPONENTS if channels < MIN_CHANNELS else 0)
    most = min(most, MAX_COMPONENTS, data.data.shape[1] // 3, len(data.data) * channels)
    while recipe.components is None and count < most and not data.flat.context.out_of_time:
        if found.free.given.trilinear.all() and recipe.multiway.trilinear is not True:
            break
        more = _Search(data, count := count + 1).run()
        if not (_score(more) < _score(found) + 2 * len(data.data) and _are_distinct(more.free.peaks)):
            break
        found = more
    for key in ("trilinear", "bilinear"):
        numbers = getattr(recipe.multiway, key)
        if isinstance(numbers, list) and max(numbers, default=0) > found.free.peaks.count:
            raise InputError(f"multiway.{key} names component {max(numbers)}, of {found.free.peaks.count}")
    if recipe.multiway.trilinear and departures_of(found.free, data.summed.blocks).max() > 2:
        data.flat.warn(
            "not_trilinear",
            "A peak that the recipe holds to one shape clearly drifts. The constants may be far off, by more "
            "than their intervals say. Leave multiway.trilinear out.",
        )
    return found


def _score(found: Found) -> float:
    """Akaike's, leaving out the constant that all counts share."""
    return found.free.cost - float(np.vdot(found.cube.scores, found.cube.scores)) + 2 * found.free.peaks.size


def _are_distinct(peaks: Peaks) -> bool:
    """Any peak can be fitted as two. Those share a spectrum, and overlap or rise and fall together."""
    shapes, amounts = (
        each / (np.linalg.norm(each, axis=0) + 1e-300) for each in (peaks.shapes, peaks.amounts)
    )
    for n, other in np.argwhere(np.triu(peaks.spectra @ peaks.spectra.T > 0.98, 1)):
        steady = peaks.trilinear[[n, other]].all() and amounts[:, n] @ amounts[:, other] < 0.99
        if shapes[:, n] @ shapes[:, other] > _OTHER_PEAK or not (
            steady or valley_of(peaks, n, other)[1] < 0.5
        ):
            return False
    sizes = np.linalg.norm(peaks.curves, axis=(0, 1))
    return bool(sizes.min() > 2 * noise_edge(*peaks.curves.shape[:2]))


class _Search:
    def __init__(self, data: Chromatograms, count: int) -> None:
        self.cube, self.count, self.spectral_rank = data.cube(count), count, data.flat.rank.m
        self.recipe, self.deadline = data.flat.recipe, data.flat.context.deadline
        self.blocks = data.summed.blocks
        settings, every = self.recipe.multiway, np.ones(count, dtype=bool)
        asked = self.recipe.resolution.nonnegative
        spectra = not data.flat.is_difference if asked is None else "spectra" in asked
        self.shaping = Shaping(
            [NonNegative(every)] if spectra else [],
            [NonNegative(every)] if asked is None or "profiles" in asked else [],
            settings.nonnegative,
            every & (settings.unimodal is not False),
        )

    def run(self) -> Found:
        starts = starts_for_peaks(self.cube, self.count, self.recipe.effort)
        if not starts:
            raise InputError(f"{self.count} components cannot be found in so few points")
        trials = {name: self._alternate(start, _TRIAL_ITERATIONS) for name, start in starts.items()}
        start = min(trials, key=lambda name: trials[name].cost)
        peaks = self._alternate(trials[start].peaks, _ITERATIONS).peaks
        peaks = peaks.take(np.argsort(peaks.apexes, kind="stable").tolist())
        settings = self.recipe.multiway
        held, loose = self._chosen(settings.trilinear), self._chosen(settings.bilinear)
        found = self._settled(replace(peaks, trilinear=~loose), start)
        # Free the component that departs most from one shape, until none does.
        for _ in range(self.count):
            departures = departures_of(found.free, self.blocks) * ~held
            if departures.max() < 1:
                break
            found = self._settled(_with_kind(found.free.peaks, int(departures.argmax()), False), start)
        # One that was freed early may only have been standing in for a neighbour.
        freed = np.flatnonzero(~found.free.peaks.trilinear & ~loose)
        for n in freed.tolist() if len(freed) > 1 else ():
            trial = _with_kind(found.free.peaks, n, True)
            if (departures_of(refine(self.cube.scores, trial, self.deadline), self.blocks) * ~held).max() < 1:
                found = self._settled(trial, start)
        # Peaks may have changed places on the way. Those that the recipe has numbered keep their kind.
        resolved, order = found.resolved, np.argsort(found.free.peaks.apexes, kind="stable").tolist()
        if order == sorted(order):
            return found
        return replace(
            found,
            shaping=replace(found.shaping, unimodal=found.shaping.unimodal[order]),
            resolved=replace(
                resolved,
                peaks=resolved.peaks.take(order),
                spectra=resolved.spectra[:, order],
                amounts=resolved.amounts[:, order],
            ),
            free=FreeCurves(self.cube.scores, found.free.peaks.take(order), found.free.shapes[:, order]),
        )

    def _chosen(self, which: bool | list[int]) -> Mask:
        numbers = np.arange(1, self.count + 1)
        return np.full(self.count, which) if isinstance(which, bool) else np.isin(numbers, which)

    def _alternate(self, peaks: Peaks, most: int, shaping: Shaping | None = None) -> Resolved:
        return alternate_modes(self.cube, peaks, shaping or self.shaping, most, self.deadline)

    def _windowed(self, peaks: Peaks) -> Peaks:
        if 1 < self.count <= self.spectral_rank:
            peaks = unmixed(self.cube.scores, peaks)
        peaks = windowed(self.cube.scores, peaks)
        return parted(peaks) if self.count > self.spectral_rank else peaks

    def _settled(self, peaks: Peaks, start: str) -> Found:
        """Least squares converges where alternation crawls, and alternation chooses among equal solutions."""
        scores, shaping = self.cube.scores, self.shaping
        peaks = refine(scores, self._windowed(peaks), self.deadline).peaks
        resolved = self._alternate(self._windowed(peaks), _ITERATIONS)
        if not peaks.trilinear.all() and 1 < self.count <= self.spectral_rank:
            # Free curves fit as well when they are mixtures of the true ones. The purest spectra are not.
            pure = self._alternate(from_purest(scores, peaks), _ITERATIONS)
            # Of two that fit alike, a mixture is the one with the wider windows.
            costs = [each.cost + 2 * self._windowed(each.peaks).size for each in (pure, resolved)]
            if costs[0] < costs[1] + peaks.size / 10:
                peaks, resolved = pure.peaks, pure
        if (
            self.recipe.multiway.unimodal is None
            and (several := have_several_peaks(scores, resolved.peaks)).any()
        ):
            shaping = replace(shaping, unimodal=~several)
            resolved = self._alternate(self._windowed(peaks), _ITERATIONS, shaping)
        return Found(
            self.cube,
            shaping,
            resolved,
            refine(scores, self._windowed(resolved.peaks), self.deadline),
            start,
        )


def _with_kind(peaks: Peaks, n: int, trilinear: bool) -> Peaks:
    return replace(peaks, trilinear=np.where(np.arange(peaks.count) == n, trilinear, peaks.trilinear))
