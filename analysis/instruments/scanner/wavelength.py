"""The wavelength scale: mirror angle to drum setting by a sine, and drum to wavenumber by a polynomial.

The polynomial comes from the monochromator's drum table. The sine is fitted to the known peaks of the
calibration glasses, once they have been found in slow scans (Cochran 1977).
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from analysis.instruments.scanner.polynomial import choose_polynomial
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.result.calibration import GlassPeak, Sweep
from analysis.schema.units import NM_PER_CM


@dataclass(frozen=True)
class Prism:
    wavenumber: Polynomial  # of the drum setting, in 1/cm

    @classmethod
    def from_table(cls, drum: Floats, wavenumber_per_cm: Floats) -> "Prism":
        if len(np.unique(drum)) < 3 or wavenumber_per_cm.min() <= 0:
            raise InputError("the drum table needs at least 3 different settings, with positive wavenumbers")
        return cls(choose_polynomial(drum, wavenumber_per_cm))

    def wavelength_nm(self, drum: Floats) -> Floats:
        wavenumber = self.wavenumber(drum)
        if np.min(wavenumber) <= 0:
            raise InputError("the sweep reaches so far beyond the drum table that it gives no wavelength")
        return np.asarray(NM_PER_CM / wavenumber)

    def drum(self, wavelength_nm: Floats) -> Floats:
        """The inverse of `wavelength_nm`, by interpolation on a fine grid."""
        low, high = self.wavenumber.domain
        margin = thresholds.BEYOND_DRUM_TABLE * (high - low)
        grid = np.linspace(low - margin, high + margin, 5001)
        wavenumber = self.wavenumber(grid)
        order = np.argsort(wavenumber)
        return np.asarray(np.interp(NM_PER_CM / wavelength_nm, wavenumber[order], grid[order]))


@dataclass(frozen=True)
class Glass:
    """A glass's mean signal at every sample of the forward sweep."""

    name: str
    peaks_nm: Floats
    signal: Floats
    samples_per_turn: int
    samples_per_point: int


def channel_turns(channels: int, samples_per_point: int, samples_per_turn: int) -> Floats:
    """The mirror's angle at the middle of each channel, in turns from the scan pulse."""
    first_sample = np.arange(channels) * samples_per_point
    return (first_sample + (samples_per_point - 1) / 2) / samples_per_turn


def fit_sweep(turns: Floats, drum: Floats) -> Sweep:
    """Least squares. As a sum of a sine and a cosine the fit is linear, and needs no start."""
    if len(np.unique(turns)) < 4:
        raise InputError(f"a wavelength scale needs at least 4 different peaks, not {len(np.unique(turns))}")
    angle = 2 * np.pi * turns
    design = np.column_stack([np.sin(angle), np.cos(angle), np.ones_like(angle)])
    sine, cosine, center = np.linalg.lstsq(design, drum)[0]
    return Sweep(
        half_width=float(np.hypot(sine, cosine)),
        center=float(center),
        phase=float(np.arctan2(cosine, sine) / (2 * np.pi)),
    )


def locate_sweep(glasses: list[Glass], prism: Prism, nominal: Sweep) -> tuple[Sweep, list[GlassPeak]]:
    """Pair each known peak with the nearest that was seen, and refit, with a tolerance that halves each time."""
    names = [glass.name for glass in glasses for _ in glass.peaks_nm]
    known_nm = np.concatenate([glass.peaks_nm for glass in glasses])
    known_drum = prism.drum(known_nm)
    seen = {glass.name: _peak_turns(glass) for glass in glasses}
    for name, turns in seen.items():
        if not len(turns):
            raise InputError(f"no peak shows in the scans of the {name} glass; was it in the beam?")

    sweep = _grid_search(glasses, seen, prism, nominal)
    needed = max(thresholds.MIN_GLASS_PEAKS, thresholds.MIN_GLASS_PEAK_SHARE * len(known_nm))
    for slack in (4, 2, 1):
        nearest = [_nearest(seen[name], nm, sweep, prism) for name, nm in zip(names, known_nm, strict=True)]
        turns, misses_nm = np.array(nearest).T
        matched = np.abs(misses_nm) < slack * thresholds.GLASS_PEAK_MISS_NM
        if matched.sum() < needed:
            raise InputError(
                f"only {matched.sum()} of the glasses' {len(known_nm)} peaks were found where a sweep could "
                "put them; check which glass is in which place, and drum_center and drum_half_width"
            )
        sweep = fit_sweep(turns[matched], known_drum[matched])

    misses_nm = prism.wavelength_nm(sweep.drum(turns)) - known_nm
    peaks = [
        GlassPeak(glass=names[i], wavelength_nm=known_nm[i], turns=turns[i], miss_nm=misses_nm[i])
        for i in np.flatnonzero(matched)
    ]
    return sweep, peaks


def _nearest(turns: Floats, wavelength_nm: float, sweep: Sweep, prism: Prism) -> tuple[float, float]:
    """The angle of the seen peak that is nearest to this wavelength, and by how many nm it misses."""
    misses_nm = prism.wavelength_nm(sweep.drum(turns)) - wavelength_nm
    best = np.argmin(np.abs(misses_nm))
    return turns[best], misses_nm[best]


def _peak_turns(glass: Glass) -> Floats:
    """Each peak's angle. A moving average over one point's samples keeps narrow peaks from being undersampled."""
    # Slow to load, and needed only while a calibration is worked out.
    from scipy.ndimage import minimum_filter1d, uniform_filter1d
    from scipy.signal import find_peaks

    width = glass.samples_per_point
    smoothed = np.convolve(glass.signal, np.ones(width) / width, mode="valid")
    window = len(smoothed) // 6
    baseline = uniform_filter1d(minimum_filter1d(smoothed, window), window)
    signal = smoothed - baseline

    noise = np.median(np.abs(np.diff(glass.signal))) / np.sqrt(width)
    prominence = max(
        thresholds.GLASS_PEAK_PROMINENCE * np.ptp(signal), thresholds.GLASS_PEAK_SIGNAL_TO_NOISE * noise
    )
    tops, shapes = find_peaks(signal, prominence=prominence, width=2, rel_height=0.3)
    if not len(tops):
        return np.empty(0)
    # The middle of a peak's width near its top is less noisy than the place of the top itself.
    middles = (shapes["left_ips"] + shapes["right_ips"]) / 2
    return np.asarray((middles + (width - 1) / 2) / glass.samples_per_turn)


def _grid_search(glasses: list[Glass], seen: dict[str, Floats], prism: Prism, nominal: Sweep) -> Sweep:
    """The sweep, near the nominal one, that puts a seen peak closest to every known one.

    The cost is a truncated sum of squares, so that a peak that was not seen cannot pull the sweep away.
    """
    steps = np.linspace(-1, 1, 33)
    reach = thresholds.SWEEP_SEARCH_SHARE * nominal.half_width
    centers, half_widths = np.meshgrid(nominal.center + reach * steps, nominal.half_width + reach * steps)
    truncation = reach / 5
    shifts = thresholds.SWEEP_SEARCH_PHASE * steps
    # The scan may start at either end of the spectrum, which are half a turn apart.
    phases = np.concatenate([nominal.phase + shifts, nominal.phase - 0.5 + shifts])

    best, best_cost = nominal, np.inf
    for phase in phases:
        cost = np.zeros(centers.size)
        for glass in glasses:
            sine = np.sin(2 * np.pi * (seen[glass.name] + phase))
            seen_drum = centers.reshape(-1, 1) + half_widths.reshape(-1, 1) * sine
            distance = np.abs(seen_drum[:, :, None] - prism.drum(glass.peaks_nm)).min(axis=1)
            cost += np.sum(np.minimum(distance, truncation) ** 2, axis=1)
        place = int(cost.argmin())
        if cost[place] < best_cost:
            best = Sweep(half_width=half_widths.flat[place], center=centers.flat[place], phase=phase)
            best_cost = cost[place]
    return best
