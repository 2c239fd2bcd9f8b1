"""Finding the known peaks of the calibration glasses in their slow scans, and the sweep through them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from analysis.instruments.scanner.wavelength import Prism, Sweep, fit_sweep
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError

# How far the rig file's nominal sweep may be off, as a share of its half width, and in turns.
SEARCH_SHARE = 0.12
SEARCH_PHASE = 0.04
MAX_MISS_NM = 2.0
MIN_PEAKS = 5


@dataclass(frozen=True)
class Glass:
    """A glass's mean signal at every sample of the forward sweep."""

    name: str
    peaks_nm: Floats
    signal: Floats
    samples_per_turn: int
    samples_per_point: int


@dataclass(frozen=True)
class Peak:
    glass: str
    wavelength_nm: float
    turns: float
    miss_nm: float


def locate_sweep(glasses: list[Glass], prism: Prism, nominal: Sweep) -> tuple[Sweep, list[Peak]]:
    names = np.concatenate([[glass.name] * len(glass.peaks_nm) for glass in glasses])
    known_nm = np.concatenate([glass.peaks_nm for glass in glasses])
    drum = prism.drum(known_nm)
    seen = {glass.name: _peak_turns(glass) for glass in glasses}
    for name, turns in seen.items():
        if not len(turns):
            raise InputError(f"no peak shows in the scans of the {name} glass; was it in the beam?")
    sweep = _search(glasses, seen, prism, nominal)
    for allowed_nm in (4 * MAX_MISS_NM, 2 * MAX_MISS_NM, MAX_MISS_NM):
        turns, misses = np.array(
            [_nearest(seen[n], w, sweep, prism) for n, w in zip(names, known_nm, strict=True)]
        ).T
        matched = np.abs(misses) < allowed_nm
        if matched.sum() < max(MIN_PEAKS, 0.6 * len(known_nm)):
            raise InputError(
                f"only {matched.sum()} of the glasses' {len(known_nm)} peaks were found where a sweep could "
                "put them; check which glass is in which place, and drum_center and drum_half_width"
            )
        sweep = fit_sweep(turns[matched], drum[matched])
    misses = prism.wavelength_nm(sweep.drum(turns)) - known_nm
    rows = zip(names[matched], known_nm[matched], turns[matched], misses[matched], strict=True)
    return sweep, [Peak(str(name), float(nm), float(turn), float(miss)) for name, nm, turn, miss in rows]


def _nearest(turns: Floats, wavelength_nm: float, sweep: Sweep, prism: Prism) -> tuple[float, float]:
    misses = prism.wavelength_nm(sweep.drum(turns)) - wavelength_nm
    best = np.argmin(np.abs(misses))
    return turns[best], misses[best]


def _peak_turns(glass: Glass) -> Floats:
    """Each peak's angle. A point slides along by single samples, so narrow peaks are not undersampled."""
    width = glass.samples_per_point
    signal = np.convolve(glass.signal, np.ones(width) / width, mode="valid")
    signal -= uniform_filter1d(minimum_filter1d(signal, len(signal) // 6), len(signal) // 6)
    noise = np.median(np.abs(np.diff(glass.signal))) / np.sqrt(width)
    tops, about = find_peaks(
        signal, prominence=max(0.03 * np.ptp(signal), 20 * noise), width=2, rel_height=0.3
    )
    # The middle of a level cut near the top is steadier than the top itself.
    middles = (about["left_ips"] + about["right_ips"]) / 2 if len(tops) else np.empty(0)
    return np.asarray((middles + (width - 1) / 2) / glass.samples_per_turn)


def _search(glasses: list[Glass], seen: dict[str, Floats], prism: Prism, nominal: Sweep) -> Sweep:
    """The sweep, near the nominal one, that puts a seen peak closest to every known one."""
    steps = np.linspace(-1, 1, 33)
    reach = SEARCH_SHARE * nominal.half_width
    centers, widths = np.meshgrid(nominal.center + reach * steps, nominal.half_width + reach * steps)
    tolerance = reach / 10
    best, best_cost = nominal, np.inf
    # The scan may start at either end of the spectrum.
    for phase in (*(nominal.phase + SEARCH_PHASE * steps), *(nominal.phase - 0.5 + SEARCH_PHASE * steps)):
        cost = np.zeros(centers.size)
        for glass in glasses:
            sine = np.sin(2 * np.pi * (seen[glass.name] + phase))
            drums = centers.reshape(-1, 1) + widths.reshape(-1, 1) * sine
            distance = np.abs(drums[:, :, None] - prism.drum(glass.peaks_nm)).min(axis=1)
            cost += np.sum(np.minimum(distance, 2 * tolerance) ** 2, axis=1)
        if cost.min() < best_cost:
            place, best_cost = int(cost.argmin()), cost.min()
            best = Sweep(widths.flat[place], centers.flat[place], phase)
    return best
