from dataclasses import replace

import numpy as np
import pytest

from analysis.numerics.svd import decompose
from analysis.resolution.efa import evolving_eigenvalues
from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.targets import check_target
from stopflow import resolution
from tests.analysis.resolution import designs
from tests.analysis.resolution.designs import NOISE, error, factors, peak

PEAKS = designs.three_peaks()
DATA = PEAKS.measured(0)
APART = replace(PEAKS, spectra=np.column_stack([peak(PEAKS.spectral, c, 70) for c in (300, 400, 500)]))


def named(factor, names="ABC"):
    return dict(zip(names, factor.T, strict=True))


def test_efa_matches_a_decomposition_of_every_window():
    weighted = designs.three_peaks(rows=200, channels=80).measured(0)["data"].values / NOISE
    found = evolving_eigenvalues(weighted, decompose(weighted).right[:6].T)
    for row in range(200):
        for values, edge, window in (
            (found.forward[row], found.forward_noise[row], weighted[: row + 1]),
            (found.backward[row], found.backward_noise[row], weighted[row:]),
        ):
            exact = np.linalg.svd(window, compute_uv=False) ** 2
            count = np.sum(exact > edge)
            np.testing.assert_allclose(values[:count], exact[:count], rtol=0.02)


def test_efa_shows_the_peaks_coming_and_going_in_order():
    curves = resolution.efa(DATA)["efa"][0]
    rises = (curves["forward"] > curves["forward_noise"]).argmax(axis=1)
    assert rises[0] < rises[1] < rises[2] < 30
    assert np.sum(curves["backward"][:, 0] > curves["backward_noise"][0]) == 3


def test_opa_picks_a_spectrum_from_each_peak_and_simplisma_a_channel_from_each_band():
    picks = resolution.opa(APART.measured(0))["opa"]
    np.testing.assert_allclose(sorted(pick["value"] for pick in picks), [23, 32, 41], atol=1)
    assert all(PEAKS.values[pick["dissimilarity"][0].argmax()] == pick["value"] for pick in picks)
    channels = sorted(pick["spectral"] for pick in resolution.simplisma(APART.measured(0))["simplisma"])
    np.testing.assert_allclose(channels, [300, 400, 500], atol=25)


def test_window_factor_analysis_gives_each_profile():
    found = resolution.wfa(DATA)["wfa"][0]
    assert error(np.column_stack([entry["profile"] for entry in found]), PEAKS.profiles) < 0.05
    np.testing.assert_allclose([np.mean(entry["window"]) for entry in found], [23, 32, 41], atol=3)


def test_rank_maps_count_the_absorbers_in_each_window():
    maps = resolution.rank_maps(APART.measured(0))["rank_maps"]

    def rank(found, low, high):
        return found["ranks"][np.abs(found["from"] - low).argmin()][np.abs(found["to"] - high).argmin()]

    assert [rank(maps["spectral"], 200, high) for high in (260, 360, 600)] == [1, 2, 3]
    assert [rank(maps["experiments"][0], 0, high) for high in (2, 11, 60)] == [0, 1, 3]
    assert rank(maps["spectral"], 500, 300) is None


@pytest.mark.parametrize("noise", [NOISE, 0.05], ids=["strong", "weak"])
def test_a_true_curve_is_rejected_as_often_as_the_level_says(noise):
    row_sd, channel_sd = np.geomspace(2, 0.5, 61), noise * np.geomspace(3, 0.3, 101)
    gappy = np.where(np.arange(101) % 50 < 30, PEAKS.spectra[:, 1], np.nan)
    rng, clean, p_values = np.random.default_rng(0), PEAKS.profiles @ PEAKS.spectra.T, []
    for _ in range(400):
        weighted = clean / np.outer(row_sd, channel_sd) + rng.standard_normal(clean.shape)
        space = FactorSpace.of(decompose(weighted, 4), [0, 1, 2], row_sd, channel_sd)
        tests = ((space, PEAKS.spectra[:, 1]), (space, gappy), (space.transposed, PEAKS.profiles[:, 1]))
        p_values.append([check_target(*test).p_value for test in tests])
    np.testing.assert_allclose(np.mean(np.array(p_values) < 0.05, axis=0), 0.05, atol=0.03)
    np.testing.assert_allclose(np.mean(p_values, axis=0), 0.5, atol=0.07)


def test_a_target_is_told_from_its_neighbours_and_has_its_gaps_filled():
    true = PEAKS.spectra[:, 1]
    spectra = {"true": np.where(PEAKS.spectral < 450, true, np.nan), "shifted": np.roll(true, 4)}
    spectra["nearly"] = true + 0.02 * peak(PEAKS.spectral, 300, 30)
    spectra["short"] = np.where(PEAKS.spectral < 210, true, np.nan)
    found = {t["name"]: t["m"] for t in resolution.target_test(DATA, spectra=spectra)["targets"]}
    assert [found[name]["verdict"] for name in spectra] == ["fits", "rejected", "close", "undecided"]
    np.testing.assert_allclose(found["true"]["fitted"], true, atol=0.005)


def test_s_analysis_tells_what_changes_from_what_stands_still():
    fading = np.exp(-PEAKS.values / 15)
    design = replace(PEAKS, profiles=np.column_stack([fading, np.ones(61)]), spectra=PEAKS.spectra[:, ::2])
    profiles = {"fading": fading, "other": np.exp(-PEAKS.values / 5)}
    found = resolution.target_test(design.measured(0), spectra=named(design.spectra, "AB"), profiles=profiles)
    verdicts = {t["name"]: (t["m"]["verdict"], t["s"]["verdict"]) for t in found["targets"]}
    assert verdicts["A"] == verdicts["fading"] == ("fits", "fits")
    assert verdicts["B"] == ("fits", "rejected")
    assert verdicts["other"] == ("rejected", "rejected")


def test_rotation_gives_either_mode_from_the_other():
    profiles, _ = factors(resolution.rotate(DATA, spectra=named(PEAKS.spectra)))
    _, spectra = factors(resolution.rotate(DATA, profiles=named(PEAKS.profiles)))
    np.testing.assert_allclose(profiles, PEAKS.profiles, atol=0.002)
    np.testing.assert_allclose(spectra, PEAKS.spectra, atol=0.002)


def test_all_the_other_spectra_give_a_profile_and_the_reverse():
    profile = resolution.all_but_one(DATA, spectra=named(PEAKS.spectra[:, ::2], "AC"))["profiles"][0]
    spectrum = resolution.all_but_one(DATA, profiles=named(PEAKS.profiles[:, ::2], "AC"))["spectrum"]
    np.testing.assert_allclose(profile, PEAKS.profiles[:, 1], atol=0.002)
    np.testing.assert_allclose(spectrum, PEAKS.spectra[:, 1] / PEAKS.spectra[:, 1].max(), atol=0.002)


@pytest.mark.parametrize(
    ("tool", "spectra", "cause"),
    [
        (resolution.rotate, PEAKS.spectra[:, :2], "all 3 absorbers, and has 2"),
        (resolution.rotate, PEAKS.spectra @ [[1, 0, 1], [0, 1, 1], [0, 0, 0]], "a mixture of the others"),
        (resolution.all_but_one, PEAKS.spectra[:, :1], "the spectra of 2 are needed"),
        (resolution.all_but_one, PEAKS.spectra[:, :0], "either spectra or profiles"),
    ],
)
def test_rotation_refuses_what_cannot_settle_it(tool, spectra, cause):
    with pytest.raises(ValueError, match=cause):
        tool(DATA, spectra=named(spectra, "ABC"[: spectra.shape[1]]))


def test_a_spectrum_may_come_from_a_file_on_other_wavelengths(tmp_path):
    wavelengths = np.arange(190.0, 611.0)
    rows = zip(wavelengths, designs.overlapping(wavelengths, 3)[:, 0], strict=True)
    path = tmp_path / "a.csv"
    path.write_text("Wavelength (nm),Absorbance\n" + "\n".join(f"{at},{value:.8f}" for at, value in rows))
    assert resolution.target_test(DATA, spectra={"A": path})["targets"][0]["m"]["verdict"] == "fits"
