from dataclasses import replace

import numpy as np
import pytest

from analysis.numerics.svd import decompose
from analysis.resolution.bands import by_optimisation, closed_form
from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.feasible_region import region_around
from analysis.resolution.rules import ModeRules, Rules
from stopflow.resolution import mcr_als
from tests.analysis.resolution import designs
from tests.analysis.resolution.designs import NOISE, holds, peak


def region(design, noise=NOISE, allowance=None):
    (rows, count), channels = design.profiles.shape, len(design.spectral)
    parts = decompose(design.measured(0, noise)["data"].values / noise)
    space = FactorSpace.of(parts, list(range(count)), np.ones(rows), np.full(channels, noise))
    rules = Rules(ModeRules.plain([slice(0, rows)], count), ModeRules.plain([slice(0, channels)], count))
    return region_around(space, design.spectra, rules, allowance)


def unit(spectra):
    return spectra / spectra.sum(axis=0)


def test_without_noise_two_absorbers_run_from_the_purest_mixture_to_the_first_zero():
    design = designs.chain([3])
    data, (first, second) = design.profiles @ design.spectra.T, design.spectra.T
    ends = [
        (data[0], first - second * np.min(first / second)),
        (data[-1], second - first * np.min(second / first)),
    ]
    for band, pair in zip(closed_form(region(design, 1e-9)), ends, strict=True):
        extremes = unit(np.column_stack(pair))
        np.testing.assert_allclose(band.low, extremes.min(axis=1), atol=1e-7)
        np.testing.assert_allclose(band.high, extremes.max(axis=1), atol=1e-7)


@pytest.mark.parametrize("noise", [1e-5, NOISE, 0.01])
@pytest.mark.parametrize("spacing_nm", [30, 100])
def test_optimisation_agrees_with_the_closed_form_in_both_modes(noise, spacing_nm):
    feasible = region(designs.chain([3], spacing_nm), noise)
    for side in (feasible, feasible.transposed):
        for exact, found in zip(closed_form(side), by_optimisation(side, 8), strict=True):
            width = np.max(exact.high - exact.low)
            np.testing.assert_allclose([found.low, found.high], [exact.low, exact.high], atol=0.01 * width)


def test_three_absorbers_bands_hold_every_solution_of_a_random_walk_and_little_more():
    design = designs.three_peaks(channels=40)
    bands = by_optimisation(region(design, 1e-8), 18)
    rng, profiles, spectra, seen = np.random.default_rng(0), design.profiles.copy(), design.spectra.copy(), []
    for _ in range(6000):
        # Add some of one spectrum to another, as far as both modes stay positive.
        gains, gives = rng.permutation(3)[:2]
        least, most = (
            -np.min(spectra[:, gains] / spectra[:, gives]),
            np.min(profiles[:, gives] / profiles[:, gains]),
        )
        amount = least + (most - least) * np.clip(rng.beta(0.2, 0.2), 1e-4, 1 - 1e-4)
        spectra[:, gains] += amount * spectra[:, gives]
        profiles[:, gives] -= amount * profiles[:, gains]
        seen.append(unit(spectra))
    for band, low, high in zip(bands, np.min(seen, axis=0).T, np.max(seen, axis=0).T, strict=True):
        width = np.max(band.high - band.low)
        assert np.all(low > band.low - 0.005 * width)
        assert np.all(high < band.high + 0.005 * width)
        assert np.sum(high - low) > 0.8 * np.sum(band.high - band.low)


@pytest.mark.parametrize("design", [designs.chain([3]), designs.three_peaks()], ids=["two", "three"])
def test_bands_hold_the_truth_in_nineteen_runs_of_twenty(design):
    runs = [mcr_als(design.measured(seed, 0.002), start="opa", tools=[]) for seed in range(20)]
    assert sum(all(map(holds, run["components"], design.spectra.T)) for run in runs) >= 19


def test_bands_shrink_as_overlap_falls():
    runs = [mcr_als(designs.chain([3], spacing).measured(0), tools=[]) for spacing in (30, 60, 120)]
    areas = [sum(np.sum(c["spectrum_high"] - c["spectrum_low"]) for c in run["components"]) for run in runs]
    assert areas[0] > 1.3 * areas[1] > 1.3**2 * areas[2]


def test_profiles_have_bands_too():
    design = designs.three_peaks()
    found = mcr_als(design.measured(0), bands=True, tools=[])
    for component, truth in zip(found["components"], unit(design.profiles).T, strict=True):
        assert np.all((truth >= component["profiles_low"][0]) & (truth <= component["profiles_high"][0]))


def test_selective_data_is_called_unique():
    design = designs.three_peaks()
    apart = np.column_stack([peak(design.spectral, centre, 50) for centre in (280, 400, 520)])
    found = mcr_als(replace(design, spectra=apart).measured(0), tools=[])
    assert found["unique"] is True
    assert not found["warnings"]


def test_what_is_known_narrows_the_bands():
    design = designs.three_peaks()
    data = design.measured(0)
    known = {"A": design.spectra[:, 0], "C": design.spectra[:, 2]}
    zeros = [{"component": "A", "time_range": [42, 60]}, {"component": "C", "time_range": [0, 22]}]
    doubts = []
    for settings in ({}, {"unimodal": ["profiles"]}, {"known_spectra": known, "fixed": zeros}):
        middle = mcr_als(data, tools=[], **settings)["components"][1]
        assert holds(middle, design.spectra[:, 1])
        doubts.append(middle["ambiguity_percent"])
    assert doubts[0] > doubts[1] > 5 > doubts[2]


def test_without_non_negative_spectra_a_band_is_open():
    found = mcr_als(designs.chain([3]).measured(0), nonnegative=["profiles"], bands=True)
    assert all(np.isnan(component["spectrum_high"]).all() for component in found["components"])
    assert found["unique"] is False
