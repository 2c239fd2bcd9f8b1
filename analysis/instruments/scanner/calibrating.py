"""Working out a calibration from the scans of a calibration run."""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.optimize import nnls

from analysis.instruments.scanner.calibration import Calibration
from analysis.instruments.scanner.glass import Glass, locate_sweep
from analysis.instruments.scanner.points import point_volts, sample_volts
from analysis.instruments.scanner.polynomial import MAX_DEGREE, choose_polynomial
from analysis.instruments.scanner.stray import stray_transmission, with_stray_light
from analysis.instruments.scanner.wavelength import Prism, Sweep, channel_turns
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError
from analysis.schema.notices import Notice
from runstore.raw import RawRun, Segment

# A filter that misses the curve by this much is not the one that the rig file describes.
MAX_FILTER_MISS = 0.03
# Samples may absorb this many times more than the densest filter, so the curve must behave that far.
EXTRAPOLATION = 1.6
# The cut-off filter counts as opaque from this absorbance on.
OPAQUE = 2.0
MIN_SCANS = 8


def fit_calibration(run: RawRun) -> Calibration:
    rig = run.header["rig"]
    filters = {entry["name"]: entry for entry in rig["filters"]}
    by_label: dict[str, list[Segment]] = {"glass": [], "neutral": [], "cutoff": [], "gain": []}
    for segment in run.segments:
        if len(segment.arrays["scan_starts"]) < MIN_SCANS:
            raise InputError(
                f"the recording of {_name(segment)} has no proper scans; was the mirror set to "
                f"{segment.settings['turns_per_s']:g} turns a second?"
            )
        by_label[segment.label].append(segment)
    neutrals = by_label["neutral"]
    scale = _wavelength_scale(by_label["glass"], neutrals[0].settings, filters, rig["monochromator"])
    wavelengths_nm = np.array(scale["wavelengths_nm"])

    scans = [point_volts(segment) for segment in neutrals]
    for segment, volts in zip(neutrals, scans, strict=True):
        if np.isnan(volts).any():
            raise InputError(f"the amplifier saturates behind {_name(segment)}; calibrate at a lower gain")
    volts = np.array([level.mean(axis=0) for level in scans])
    certified = np.array([_certified(filters.get(s.settings["filter"]), wavelengths_nm) for s in neutrals])
    _check_filters(neutrals, volts, certified)
    spread = np.array([level.std(axis=0, ddof=1) for level in scans]) + 1e-9

    curves = _curves(volts, certified, spread)
    variances = np.array([polyval(level, curves.T, tensor=False).var(axis=0, ddof=1) for level in scans])
    electronic, photon = _noise(variances, certified)
    share, weights = np.zeros_like(photon), np.zeros_like(photon)
    notices = [Notice(*item) for item in run.timing["warnings"].items()]
    found_nm = {peak["wavelength_nm"] for peak in scale["peaks"]}
    listed_nm = [nm for entry in filters.values() for nm in entry["peaks_nm"]]
    unmatched_nm = [nm for nm in listed_nm if not min(found_nm) <= nm <= max(found_nm)]
    if unmatched_nm:
        message = (
            f"The glass peaks at {', '.join(f'{nm:g}' for nm in sorted(unmatched_nm))} nm were not found, so "
            f"wavelengths outside {min(found_nm):g} to {max(found_nm):g} nm may be several nm off."
        )
        notices.append(Notice("wavelength_scale", message))
    for cutoff in by_label["cutoff"]:
        blocking = _certified(filters[cutoff.settings["filter"]], wavelengths_nm)
        behind = point_volts(cutoff).mean(axis=0)
        # Filters are not quite neutral, so stray light shifts them too: each needs the other.
        for _ in range(2):
            measured = polyval(behind, curves.T, tensor=False)
            share, weights = _stray_light(measured, blocking, photon, wavelengths_nm)
            certified_now = with_stray_light(
                certified, share, stray_transmission(certified, weights)[:, None]
            )
            curves = _curves(volts, certified_now, spread)
        certified = certified_now
    if not by_label["cutoff"]:
        notices.append(
            Notice("stray_light", "The rig has no cut-off filter, so stray light is not corrected.")
        )

    ratios, measured_gains = _gain_ratios(by_label["gain"], neutrals, volts, rig["amplifier"])
    misses = polyval(volts, curves.T, tensor=False) - certified
    return Calibration(
        run=run.header["id"],
        created=run.header["created"],
        **scale,
        gain=neutrals[0].settings["gain"],
        gain_ratios=ratios,
        measured_gains=measured_gains,
        absorbance_coefficients=curves.tolist(),
        absorbance_rms=float(np.sqrt(np.mean(misses**2))),
        highest_absorbance=float(np.median(certified.max(axis=0))),
        scans=min(len(level) for level in scans),
        electronic_variance=electronic.tolist(),
        photon_variance=photon.tolist(),
        stray_share=share.tolist(),
        stray_weights=weights.tolist(),
        warnings=[asdict(notice) for notice in notices],
    )


def _name(segment: Segment) -> str:
    return f"the filter {segment.settings['filter']}" if segment.settings["filter"] else "the solvent"


def _wavelength_scale(
    segments: list[Segment], fast: dict[str, Any], filters: dict[str, Any], monochromator: dict[str, Any]
) -> dict[str, Any]:
    prism = Prism.from_table(*np.array(monochromator["drum_table"]).T)
    glasses = []
    for segment in segments:
        name, settings = segment.settings["filter"], segment.settings
        signal = sample_volts(segment, segment.arrays["scan_starts"]).mean(axis=0).ravel()
        if np.isnan(signal).mean() > 0.2:
            raise InputError(f"the amplifier saturates behind {_name(segment)}; calibrate at a lower gain")
        signal = np.nan_to_num(signal, nan=np.nanmax(signal))
        peaks_nm = np.array(filters[name]["peaks_nm"])
        glasses.append(
            Glass(name, peaks_nm, signal, settings["samples_per_turn"], settings["samples_per_point"])
        )
    nominal = Sweep(monochromator["drum_half_width"], monochromator["drum_center"], 0.25)
    sweep, peaks = locate_sweep(glasses, prism, nominal)
    turns = channel_turns(fast["channels"], fast["samples_per_point"], fast["samples_per_turn"])
    return {
        "wavelengths_nm": prism.wavelength_nm(sweep.drum(turns)).tolist(),
        "sweep": asdict(sweep),
        "peaks": [asdict(peak) for peak in peaks],
        "wavelength_rms_nm": float(np.sqrt(np.mean([peak.miss_nm**2 for peak in peaks]))),
        "prism_coefficients": prism.wavenumber.coef.tolist(),
        "prism_domain": tuple(prism.wavenumber.domain.tolist()),
    }


def _certified(entry: dict[str, Any] | None, wavelengths_nm: Floats) -> Floats:
    absorbance = np.array(entry["absorbance"] if entry else 0.0, dtype=float)
    if absorbance.ndim == 0:
        return np.full_like(wavelengths_nm, absorbance)
    return np.asarray(np.interp(wavelengths_nm, *absorbance[np.argsort(absorbance[:, 0])].T))


def _check_filters(segments: list[Segment], volts: Floats, certified: Floats) -> None:
    """A swapped or forgotten filter would bend the scale, so each must lie on the curve of the others."""
    typical_volts, typical = np.median(volts, axis=1), np.median(certified, axis=1)
    if np.ptp(typical_volts) < 0.01 or np.corrcoef(typical_volts, typical)[0, 1] < 0.5:
        raise InputError("the signal does not rise with the filters' absorbance; is the amplifier connected?")
    degree = 2 if len(segments) > 5 else 1
    misses = np.polyval(np.polyfit(typical_volts, typical, degree), typical_volts) - typical
    worst = int(np.argmax(np.abs(misses)))
    if abs(misses[worst]) > MAX_FILTER_MISS:
        raise InputError(
            f"{_name(segments[worst])} reads {typical[worst] + misses[worst]:.2f} on the scale of the others, "
            f"and should read {typical[worst]:.2f}; check that the right filter was in the beam"
        )


def _curves(volts: Floats, absorbance: Floats, spread: Floats) -> Floats:
    """Channels by coefficients."""
    curves = np.zeros((volts.shape[1], MAX_DEGREE + 1))
    for channel, (x, y, deviation) in enumerate(zip(volts.T, absorbance.T, spread.T, strict=True)):
        used = (x.min(), x.min() + EXTRAPOLATION * np.ptp(x))
        coefficients = choose_polynomial(x, y, 1 / deviation, used).convert().coef
        curves[channel, : len(coefficients)] = coefficients
    return curves


def _noise(variances: Floats, absorbance: Floats) -> tuple[Floats, Floats]:
    """Electronic and photon variance by channel, from the scatter of single scans at every level."""
    terms = []
    for variance, level in zip(variances.T + 1e-16, absorbance.T, strict=True):
        design = np.column_stack([np.ones_like(level), 10.0**level]) / variance[:, None]
        terms.append(nnls(design, np.ones_like(level))[0])
    electronic, photon = np.array(terms).T
    return electronic, np.maximum(photon, 1e-3 * electronic)


def _stray_light(
    measured: Floats, blocking: Floats, photon: Floats, wavelengths_nm: Floats
) -> tuple[Floats, Floats]:
    """Each channel's stray share, and its part in the light that strays, from solvent behind the cut-off.

    Photon variance is the inverse of a channel's brightness. That gives the lamp's spectrum, and
    carries the stray share on to the channels that the filter does not block.
    """
    weights = 10.0**-blocking * np.abs(np.gradient(wavelengths_nm)) / photon * (blocking < 0.3)
    opaque = (blocking >= OPAQUE) & np.isfinite(measured)
    if not weights.any() or not (blocking >= OPAQUE).any():
        raise InputError("the cut-off filter must block some channels (absorbance 2 or more) and pass others")
    weights /= weights.sum()
    if not opaque.any():
        return np.zeros_like(photon), weights  # too little stray light to bring the amplifier on scale
    passed = stray_transmission(blocking, weights)
    found = (10.0**-measured - 10.0**-blocking)[opaque] / (passed - 10.0 ** -blocking[opaque])
    if found.max() > 0.5:
        raise InputError("most of the light passes the cut-off filter; was it in the beam?")
    share = photon * max(0.0, float(np.median(found / photon[opaque])))
    share[opaque] = np.maximum(found, 0.0)
    return share, weights


def _gain_ratios(
    segments: list[Segment], neutrals: list[Segment], volts: Floats, amplifier: dict[str, Any]
) -> tuple[list[float], list[int]]:
    own = neutrals[0].settings["gain"]
    ratios = [gain / amplifier["gains"][own - 1] for gain in amplifier["gains"]]
    measured = [own]
    for segment in segments:
        gain = segment.settings["gain"]
        reference = volts[
            [neutral.settings["filter"] for neutral in neutrals].index(segment.settings["filter"])
        ]
        ratio = float(np.median(point_volts(segment).mean(axis=0) / reference))
        if np.isnan(ratio):
            continue  # saturated at this gain, so the nominal ratio stands and runs will say so
        if abs(ratio / ratios[gain - 1] - 1) > 0.1:
            raise InputError(
                f"gain {gain} amplifies {ratio:.3g} times as much as gain {own}, and the rig file says "
                f"{ratios[gain - 1]:.3g}; was the knob turned?"
            )
        ratios[gain - 1] = ratio
        measured.append(gain)
    return ratios, sorted(measured)
