"""How many components there are, where each elutes, and which of them keep one shape."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.dataset import Floats
from analysis.errors import InputError
from analysis.fitting.nnls import Mask
from analysis.multiway.alternating import Resolved, Shaping, alternate_modes, one_peak_each
from analysis.multiway.newton import FreeCurves, refine
from analysis.multiway.peaks import Peaks
from analysis.multiway.starts import starts_for_peaks
from analysis.multiway.weighing import Chromatograms, Cube
from analysis.rank.edge import decompose, noise_edge
from analysis.rank.noise import MIN_CHANNELS
from analysis.recipe import MAX_COMPONENTS
from analysis.resolution.constraints import NonNegative

# A departure from one shape counts if it stands this far above the noise edge, and is this share of the peak.
_ABOVE_EDGE, _MATTERS = 1.05, 1e-4
# Spectra with a cosine above this cannot part two peaks, and shapes below this one are different peaks.
_SAME_SPECTRUM, _OTHER_PEAK = 0.999, 0.6
# A component is left more than one maximum if this share of it is at odds with having one.
_NOT_ONE_PEAK = 0.05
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
    return found


def _score(found: Found) -> float:
    """Akaike's, leaving out the constant that all counts share."""
    return found.free.cost - float(np.vdot(found.cube.scores, found.cube.scores)) + 2 * found.free.peaks.size


def _are_distinct(peaks: Peaks) -> bool:
    """A drifting peak can also be fitted as two, but those would overlap and share a spectrum."""
    shapes = peaks.shapes / np.linalg.norm(peaks.shapes, axis=0)
    twins = (peaks.spectra @ peaks.spectra.T > 0.98) & (shapes.T @ shapes > _OTHER_PEAK)
    sizes = np.linalg.norm(peaks.curves, axis=(0, 1))
    return not np.triu(twins, 1).any() and bool(sizes.min() > 2 * noise_edge(*peaks.curves.shape[:2]))


class _Search:
    def __init__(self, data: Chromatograms, count: int) -> None:
        self.cube, self.count = data.cube(count), count
        self.recipe, self.deadline = data.flat.recipe, data.flat.context.deadline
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
            departures = _departures(found.free) * ~held
            if departures.max() < 1:
                break
            found = self._settled(_with_kind(found.free.peaks, int(departures.argmax()), False), start)
        # One that was freed early may only have been standing in for a neighbour.
        freed = np.flatnonzero(~found.free.peaks.trilinear & ~loose)
        for n in freed.tolist() if len(freed) > 1 else ():
            trial = _with_kind(found.free.peaks, n, True)
            if (_departures(refine(self.cube.scores, trial, self.deadline)) * ~held).max() < 1:
                found = self._settled(trial, start)
        return found

    def _chosen(self, which: bool | list[int]) -> Mask:
        numbers = np.arange(1, self.count + 1)
        return np.full(self.count, which) if isinstance(which, bool) else np.isin(numbers, which)

    def _alternate(self, peaks: Peaks, most: int, shaping: Shaping | None = None) -> Resolved:
        return alternate_modes(self.cube, peaks, shaping or self.shaping, most, self.deadline)

    def _settled(self, peaks: Peaks, start: str) -> Found:
        """Least squares converges where alternation crawls, and alternation chooses among equal solutions."""
        scores, shaping = self.cube.scores, self.shaping
        peaks = refine(scores, _windowed(scores, peaks), self.deadline).peaks
        resolved = self._alternate(_windowed(scores, peaks), _ITERATIONS)
        if (
            self.recipe.multiway.unimodal is None
            and (several := _have_several_peaks(scores, resolved.peaks)).any()
        ):
            shaping = replace(shaping, unimodal=~several)
            resolved = self._alternate(_windowed(scores, peaks), _ITERATIONS, shaping)
        return Found(
            self.cube,
            shaping,
            resolved,
            refine(scores, _windowed(scores, resolved.peaks), self.deadline),
            start,
        )


def _with_kind(peaks: Peaks, n: int, trilinear: bool) -> Peaks:
    return replace(peaks, trilinear=np.where(np.arange(peaks.count) == n, trilinear, peaks.trilinear))


def _residuals(scores: Floats, peaks: Peaks) -> tuple[Floats, float]:
    """The residual along each component's spectrum, and its noise, which a misfit in few places leaves alone."""
    residual = scores - peaks.curves @ peaks.spectra
    return residual @ peaks.spectra.T, max(1.0, float(np.median(np.abs(residual))) / 0.6745)


def _windowed(scores: Floats, peaks: Peaks) -> Peaks:
    """Each window spans all that stands above the noise, and a margin for the tails that do not."""
    misses, noise = _residuals(scores, peaks)
    injections, points, _ = scores.shape
    windows, shapes = np.ones((points, peaks.count), dtype=bool), peaks.shapes
    for n, amounts in enumerate(peaks.amounts.T):
        wanted = peaks.curves[:, :, n] + misses[:, :, n]
        mean = np.abs(amounts @ wanted) / max(np.linalg.norm(amounts), 1e-300)
        power = np.sum(wanted**2, axis=0) / noise**2
        showing = (mean > 4 * noise) | (power > injections + 5 * np.sqrt(2 * injections) + 10)
        showing &= power > 1e-9 * power.max()
        if not showing.any():
            continue
        # Of the stretches that show, those in which the component itself has a part.
        stretches = np.cumsum(np.diff(showing, prepend=False)) * showing
        own = np.unique(stretches[showing & (shapes[:, n] > 0.02 * shapes[:, n].max())])
        first, last = np.flatnonzero(np.isin(stretches, own) if len(own) else showing)[[0, -1]]
        margin = 1 + (last - first) // 10
        windows[: max(first - margin, 0), n] = windows[last + margin + 1 :, n] = False
    # Curves that are free, under one spectrum, can only be parted at the valley.
    heights = np.abs(peaks.curves).sum(axis=0)
    for n, other in np.argwhere(peaks.spectra @ peaks.spectra.T > _SAME_SPECTRUM):
        apex, beside = peaks.apexes[n], peaks.apexes[other]
        if apex != beside and not peaks.trilinear[n]:
            between = np.arange(min(apex, beside), max(apex, beside))
            valley = between[np.argmin(heights[between, n] + heights[between, other])] + 1
            windows[slice(valley, None) if apex < beside else slice(valley), n] = False
            windows[apex, n] = True
    return replace(peaks, curves=peaks.curves * windows, windows=windows)


def _departures(free: FreeCurves) -> Floats:
    """For each trilinear component, the strongest pattern in its residual, over what would be allowed."""
    peaks = free.peaks
    misses, noise = _residuals(free.scores, peaks)
    found = np.zeros(peaks.count)
    for n in np.flatnonzero(peaks.trilinear):
        shape = peaks.shapes[:, n]
        window, tables = peaks.windows[:, n], [misses[:, :, n]]
        # A bilinear neighbour takes up all that lies along its spectrum, so look across that too.
        beside = ~peaks.trilinear & (np.abs(shape) @ peaks.windows > 0.05)
        across = (
            peaks.spectra[n]
            - peaks.spectra[n] @ np.linalg.pinv(peaks.spectra[beside]) @ peaks.spectra[beside]
        )
        if beside.any() and np.linalg.norm(across) > 1e-3:
            tables.append(free.residual @ across / np.linalg.norm(across))
        allowed = _ABOVE_EDGE * noise * noise_edge(len(misses), int(window.sum()))
        allowed = max(allowed, _MATTERS * float(np.linalg.norm(peaks.curves[:, :, n])))
        found[n] = max(decompose(table[:, window], 1).values[0] for table in tables) / allowed
    return found


def _have_several_peaks(scores: Floats, peaks: Peaks) -> Mask:
    """Such as a baseline, or isomers with one spectrum."""
    misses, noise = _residuals(scores, peaks)
    several = np.zeros(peaks.count, dtype=bool)
    for n, window in enumerate(peaks.windows.T):
        wanted, amounts = (peaks.curves + misses)[:, window, n], peaks.amounts[:, n]
        if peaks.trilinear[n]:
            wanted = (amounts @ wanted)[None] / max(np.linalg.norm(amounts), 1e-300)
        at_odds = np.sum((wanted - one_peak_each(wanted)) ** 2) - 1.5 * noise**2 * wanted.size
        several[n] = at_odds > _NOT_ONE_PEAK**2 * np.sum(wanted**2)
    return several
