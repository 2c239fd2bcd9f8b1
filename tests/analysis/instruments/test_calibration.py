import copy
from pathlib import Path

import numpy as np
import pytest

from analysis.instruments.scanner.calibrating import fit_calibration
from analysis.instruments.scanner.grouping import group_sizes, relative_variance
from analysis.instruments.scanner.polynomial import choose_polynomial
from analysis.instruments.scanner.scan_speed import interpolated_to
from analysis.instruments.scanner.stray import without_stray_light
from analysis.io.peak_tables import scale_from_tables
from analysis.schema.errors import InputError
from simulators.sample import Sample

TABLES = Path(__file__).parents[2] / "tables"
PUBLISHED_NM = np.loadtxt(TABLES / "published-wavelengths.csv", delimiter=",", skiprows=1)[:, 1]


def test_the_thesis_s_tables_give_its_54_wavelengths_within_1_nm():
    scale = scale_from_tables(TABLES / "glass-peaks.csv", TABLES / "drum-wavenumbers.csv", 54, 108.8)
    assert scale.wavelengths_nm == pytest.approx(PUBLISHED_NM, abs=1)
    assert (scale.sweep.half_width, scale.sweep.center) == pytest.approx((208.26, 1604.28), abs=0.01)
    assert (scale.degree, scale.warnings) == (3, [])


def test_peaks_may_be_given_by_wavelength_and_a_wrong_row_is_named(tmp_path):
    rows = [line.split(",")[1:3] for line in (TABLES / "glass-peaks.csv").read_text().splitlines()]
    peaks = tmp_path / "peaks.csv"
    peaks.write_text("\n".join(map(",".join, rows)))
    assert scale_from_tables(
        peaks, TABLES / "drum-wavenumbers.csv", 54, 108.8
    ).wavelengths_nm == pytest.approx(PUBLISHED_NM, abs=2.5)
    peaks.write_text(peaks.read_text().replace("27.1,", "29.1,"))
    warnings = scale_from_tables(peaks, TABLES / "drum-wavenumbers.csv", 54, 108.8).warnings
    assert "channel 29.1" in warnings[0].message
    assert (warnings[0].code, warnings[0].level) == ("wavelength_scale", "caution")


def test_a_polynomial_takes_only_significant_terms_and_no_inflection():
    x, noise = np.linspace(0, 1, 10), np.random.default_rng(0).normal(0, 1e-3, 10)
    assert choose_polynomial(x, 2 * x + noise).degree() == 1
    assert choose_polynomial(x, 2 * x + 0.1 * x**2 + noise).degree() == 2
    assert choose_polynomial(x, x + (x - 0.5) ** 3 + noise).degree() == 1


def test_a_strongly_bent_curve_gets_its_higher_terms_together():
    x = np.linspace(0, 1, 25)
    # The best cubic has an inflection, and the best quartic has none.
    assert choose_polynomial(x, np.log(0.3 + x))(x) == pytest.approx(
        np.polyval(np.polyfit(x, np.log(0.3 + x), 4), x)
    )


def test_the_rig_s_calibration_finds_the_simulator_s_own_imperfections(bench):
    calibration, optics = bench.calibration, bench.simulator.spectrometer.optics
    assert calibration.wavelengths_nm == pytest.approx(
        optics.scanned_nm((5 * np.arange(54) + 2) / 544), abs=0.2
    )
    assert calibration.stray_share[0] == pytest.approx(optics.stray_light, rel=0.06)
    assert calibration.gain_ratios[0] == pytest.approx(
        0.5 * (1 + 0.008 * np.sin(2.4)) / 4 / (1 + 0.008 * np.sin(14.4)), rel=1e-3
    )
    assert np.sqrt(calibration.photon_variance[-1]) == pytest.approx(optics.noise, rel=0.15)


def test_stray_light_is_taken_out_of_a_strong_ultraviolet_band(bench):
    bands = {
        "A": [
            {"center_nm": 280, "fwhm_nm": 40, "epsilon": 40000},
            {"center_nm": 450, "fwhm_nm": 90, "epsilon": 30000},
        ]
    }
    first = bench.static(Sample(initial={"A": 20}, bands=bands)).isel(spectral=0)
    # Left in, it would take 0.08 off.
    assert first["data"].item() == pytest.approx(
        0.8 * 0.5 ** (((first["spectral"].item() - 280) / 20) ** 2), abs=0.008
    )


def test_the_stray_light_correction_is_cochran_s_formula_taken_against_the_solvent():
    share, blocked = 0.07, 10**-2.5

    def cochran(transmittance, stray):
        plain, behind_filter = (
            (1 - share) * transmittance * passed + share * stray for passed in (1, blocked)
        )
        return np.log10((1 - blocked) / (plain - behind_filter))

    measured = -np.log10(np.array([(1 - share) * 0.2 + share * 0.6]))
    assert without_stray_light(measured, share, 0.6)[0] == pytest.approx(cochran(0.2, 0.6) - cochran(1, 1))


@pytest.mark.parametrize(
    ("swapped", "cause"),
    [(("nd0.3", "nd0.6"), "right filter"), (("holmium", "didymium"), "peaks were found")],
)
def test_filters_in_each_other_s_places_fail_the_calibration(bench, swapped, cause):
    run = copy.deepcopy(bench.calibration_run)
    for segment in run.segments:
        if segment.settings["filter"] in swapped:
            segment.settings["filter"] = swapped[1 - swapped.index(segment.settings["filter"])]
    with pytest.raises(InputError, match=cause):
        fit_calibration(run)


def test_groups_double_and_their_variance_halves_down_to_the_floor():
    sizes = group_sizes(2 * (1 + 2 + 4 + 8 + 16) + 5, 2, 2)
    assert sizes.tolist() == [1, 1, 2, 2, 4, 4, 8, 8, 16, 16, 5]
    assert relative_variance(sizes, 1 / 8)[::2].tolist() == [1, 1 / 2, 1 / 4, 1 / 8, 1 / 8, 1 / 5]


@pytest.mark.parametrize("duration_s", [0.5, 5, 60, 1800])
def test_the_default_grouping_suits_any_duration(duration_s):
    scans = round(37.5 * duration_s)
    sizes = group_sizes(scans)
    assert sizes.sum() == scans
    assert min(scans, 100) <= len(sizes) <= 250
    assert sizes[:20].max() == 1


@pytest.mark.parametrize("degree", [1, 2])
def test_interpolation_is_exact_for_its_own_degree_on_alternating_scans(degree):
    times = np.arange(6.0)
    own = times[:, None] + np.linspace(-0.4, 0.4, 5) * (-1) ** times[:, None]
    assert interpolated_to(times, own, own**degree, degree) == pytest.approx(
        np.tile(times[:, None] ** degree, 5)
    )
