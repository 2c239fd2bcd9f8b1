"""What real chromatograms do and the papers' designs do not."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import approx_fprime, isotonic_regression

import stopflow
from analysis.chromatography.clipping import unclip
from analysis.chromatography.three_way_als import one_peak_each

TIMES, RETENTION, WAVELENGTHS = np.linspace(0.1, 4, 16), np.arange(60.0), np.linspace(200, 300, 20)
AMOUNTS = np.column_stack([np.exp(-TIMES), 1 - np.exp(-TIMES)])
DECAY = {"kinetics": {"mechanism": "A -> B"}}


def band(axis, centre, sd):
    return np.exp(-0.5 * ((axis - centre) / sd) ** 2)


def injections(centres=(22, 34), bands=(230, 260), jitter=0.0, volumes=0.0, extra=0.0, seed=0):
    """A -> B at 1/s."""
    random = np.random.default_rng(seed)
    at = np.array(centres) + random.normal(0, jitter, (16, 1, 1))
    curves = AMOUNTS[:, None, :] * band(RETENTION[:, None], at, 3) * random.normal(1, volumes, (16, 1, 1))
    data = (
        curves @ band(WAVELENGTHS, np.array(bands)[:, None], 25)
        + extra
        + random.normal(0, 0.004, (16, 60, 20))
    )
    coordinates = {"time": TIMES, "retention": RETENTION, "spectral": WAVELENGTHS}
    return xr.Dataset({"data": (tuple(coordinates), data)}, coordinates)


def check_rate(result):
    rate = result["fit"]["parameters"]["k1"]
    assert rate["determined"]
    assert abs(rate["value"] - 1) < min(3 * rate["standard_error"], 0.03)


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


def test_clean_injections_are_sound_and_noise_is_their_whole_budget():
    result = stopflow.analyze(injections(), DECAY)
    assert (result["verdict"]["grade"], result["warnings"]) == ("sound", [])
    assert result["fit"]["reactions"] == {"k1": "A -> B"}
    rate = result["fit"]["parameters"]["k1"]
    assert rate["budget"] == pytest.approx({"noise": rate["standard_error"]})


def direct_error(windows):
    """Of the rate, in a fit of all points with both spectra free, and both shapes free within their windows."""

    def weighted_model(x):
        amounts = np.column_stack([np.exp(-x[0] * TIMES), 1 - np.exp(-x[0] * TIMES)])
        curves = amounts[:, None, :] * x[1:121].reshape(60, 2) * windows
        return (curves @ x[121:].reshape(2, 20)).ravel() / 0.004

    shapes = band(RETENTION[:, None], np.array([22, 34]), 3)
    spectra = band(WAVELENGTHS, np.array([[230], [260]]), 25)
    jacobian = approx_fprime(np.concatenate([[1.0], shapes.ravel(), spectra.ravel()]), weighted_model, 1e-7)
    # Each shape can trade its scale with its spectrum, which leaves the rate as it is.
    return np.sqrt(np.linalg.pinv(jacobian.T @ jacobian, 1e-9, hermitian=True)[0, 0])


def test_eliminating_spectra_and_shapes_gives_the_error_of_a_direct_fit():
    ratios = []
    for seed in range(7):
        fit = stopflow.analyze(injections(seed=seed), DECAY | {"steps": ["fit"]})["fit"]
        windows = np.column_stack([species["elution"] for species in fit["species"]]) != 0
        at_unit_variance = fit["parameters"]["k1"]["standard_error"] / np.sqrt(fit["reduced_chi2"])
        ratios.append(at_unit_variance / direct_error(windows))
    # Now and then, chance is taken for a drift or for scatter in the volumes, and the error is larger.
    assert min(ratios) > 0.97
    assert np.median(ratios) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("options", "trilinear"),
    [
        ({"jitter": 0.7}, False),
        ({"jitter": 0.5, "centres": (26, 30), "bands": (240, 248)}, False),
        ({"centres": (28, 28)}, True),
        ({"bands": (240, 240), "centres": (24, 32)}, True),
        ({"bands": (240, 240), "centres": (16, 44), "jitter": 0.7}, False),
    ],
    ids=["jitter", "jitter with overlap", "one retention time", "one spectrum", "one spectrum with jitter"],
)
def test_the_rate_survives(options, trilinear):
    result = stopflow.analyze(injections(**options), DECAY)
    check_rate(result)
    assert [each["trilinear"] for each in result["resolution"]["components"]] == [trilinear] * 2


def test_a_single_wavelength_is_enough():
    result = stopflow.analyze(injections().isel(spectral=9), DECAY)
    check_rate(result)
    assert result["rank"]["m"] == 2


def test_a_spike_is_set_aside_and_a_sharp_peak_of_one_ion_is_not():
    data = injections()
    curves = AMOUNTS[:, None, :] * band(RETENTION[:, None], np.array([22, 30]), 1)
    data["data"].values[:] = curves @ np.eye(20)[[4, 12]] + np.random.default_rng(5).normal(
        0, 0.002, (16, 60, 20)
    )
    data["data"][7, 45, 8] = 3
    result = stopflow.analyze(data, DECAY)
    check_rate(result)
    assert [warning["message"][:9] for warning in result["warnings"]] == ["1 points "]


@pytest.mark.parametrize("jitter", [0, 0.5])
def test_a_baseline_and_a_standard_are_left_outside_the_mechanism(jitter):
    standard = 0.5 * np.outer(band(RETENTION, 50, 2), band(WAVELENGTHS, 290, 10))
    baseline = 0.03 * np.outer(1 + np.cos(RETENTION / 9) ** 2, np.exp((200 - WAVELENGTHS) / 30))
    result = stopflow.analyze(injections(extra=standard + baseline, jitter=jitter), DECAY)
    check_rate(result)
    assert [each["name"] for each in result["fit"]["species"]] == ["A", "B", "unmodelled 1", "unmodelled 2"]
    assert "unmodelled_peaks" in codes(result)


def test_a_baseline_that_differs_in_every_injection_does_no_harm():
    random = np.random.default_rng(6)
    waves = 0.04 + 0.02 * np.sin(RETENTION / 12 + random.uniform(0, 6, (16, 1)))
    result = stopflow.analyze(
        injections(jitter=0.5, extra=waves[:, :, None] * np.exp((200 - WAVELENGTHS) / 30)), DECAY
    )
    check_rate(result)
    assert not any(each["trilinear"] for each in result["resolution"]["components"])


def test_uneven_injection_volumes_are_measured_and_allowed_for():
    results = [stopflow.analyze(injections(volumes=0.02, seed=seed), DECAY) for seed in range(4)]
    assert np.mean([each["fit"]["injection_scatter_percent"] for each in results]) == pytest.approx(
        2, rel=0.3
    )
    for result in results:
        check_rate(result)


def test_a_wrong_mechanism_is_not_passed_off_as_right():
    result = stopflow.analyze(injections(), {"kinetics": {"mechanism": "2 A -> B"}})
    assert "misfit" in codes(result)


def test_a_drifting_peak_that_is_cut_off_is_warned_of():
    assert "peak_cut" in codes(
        stopflow.analyze(injections(jitter=0.7), DECAY | {"multiway": {"retention_range": [0, 38]}})
    )


def test_gaps_an_empty_injection_and_shuffled_axes_do_no_harm():
    data = injections()
    data["data"].values[np.random.default_rng(1).random(data["data"].shape) < 0.01] = np.nan
    data["data"][5] = np.nan
    backwards = slice(None, None, -1)
    shuffled = data.isel(time=backwards, retention=backwards, spectral=backwards).transpose("spectral", ...)
    result = stopflow.analyze(shuffled, DECAY)
    check_rate(result)
    assert {"missing_points", "empty_rows"} <= codes(result)
    assert (result["retention"], result["spectral"]) == (RETENTION.tolist(), WAVELENGTHS.tolist())
    json.dumps(result, allow_nan=False)


def test_the_resolution_obeys_a_closure_and_a_known_spectrum():
    closed = stopflow.analyze(
        injections(jitter=0.5), {"steps": ["resolution"], "resolution": {"closure": 10}}
    )
    profiles = np.array([each["profiles"][0] for each in closed["resolution"]["components"]])
    assert profiles.sum(axis=0) == pytest.approx(10)
    assert pytest.approx(10 * AMOUNTS, abs=0.15) == profiles.T
    spectrum = band(WAVELENGTHS, 260, 25) * band(RETENTION, 34, 3).sum()
    known = stopflow.analyze(
        injections(), {"steps": ["resolution"], "resolution": {"known_spectra": {"B": spectrum}}}
    )
    second = known["resolution"]["components"][1]
    assert (second["name"], second["spectrum"]) == ("B", pytest.approx(spectrum))
    assert second["profiles"][0] == pytest.approx(AMOUNTS[:, 1], abs=0.01)


def test_noise_alone_has_no_peaks():
    data = injections()
    data["data"].values[:] = np.random.default_rng(2).normal(0, 1, data["data"].shape)
    assert codes(stopflow.analyze(data)) == {"no_peaks"}


@pytest.mark.parametrize("whole_sum", [False, True])
def test_clipped_noise_leaves_no_bias_under_peaks_or_beside_them(whole_sum):
    random = np.random.default_rng(3)
    signal = np.zeros((60, 60, 12))
    signal[:, :, 4] = np.outer(np.linspace(2, 12, 60), band(RETENTION, 30, 6))
    noise = random.normal(0, 1, signal.shape)
    data = np.maximum(signal + noise, 0) if whole_sum else signal + np.maximum(noise, 0)
    data.flags.writeable = False
    found = unclip(data)
    assert found.channels.all()
    assert found.whole_sum == whole_sum
    for low, high in ((-1, 0.1), (0.1, 2), (2, 20)):
        # Uncorrected, it would be up to 0.4.
        assert abs((found.data - signal)[(signal > low) & (signal <= high)].mean()) < 0.08


def test_rows_are_made_unimodal_as_they_would_be_one_by_one():
    rows = band(RETENTION, 30, 5) * [[1], [1e4], [1e-3]] * np.random.default_rng(4).normal(1, 0.1, (3, 60))
    for row, shaped in zip(rows, one_peak_each(rows), strict=True):
        best = min(
            np.sum(
                (
                    np.r_[isotonic_regression(row[:k]).x, isotonic_regression(row[k:], increasing=False).x]
                    - row
                )
                ** 2
            )
            for k in range(1, 60)
        )
        top = shaped.argmax()
        assert np.diff(shaped[: top + 1]).min() >= 0 >= np.diff(shaped[top:]).max()
        assert np.sum((shaped - row) ** 2) < 2 * best


@pytest.mark.parametrize(
    ("recipe", "cause"),
    [
        ({"multiway": {"retention_range": [70, 80]}}, "holds nothing"),
        ({"multiway": {"bilinear": [3]}}, "component 3, of 2"),
        ({"multiway": {"bilinear": True, "trilinear": [1]}}, "both trilinear and bilinear"),
        ({"multiway": {"weights": {"ms": 1}}}, "the detectors are dad"),
        (DECAY | {"multiway": {"peaks": {"B": 55}}}, "the peaks are at 22, 34"),
        (DECAY | {"multiway": {"peaks": {"X": 22}}}, "names X"),
        (DECAY | {"time_range": [0, 0.5]}, "at least 4 injections"),
        ({"baseline": "first"}, "range of wavelengths"),
    ],
)
def test_a_recipe_that_does_not_suit_the_data_names_its_cause(recipe, cause):
    with pytest.raises(ValueError, match=cause):
        stopflow.analyze(injections(), recipe)


def test_measured_runs_give_their_four_components(real_data):
    """Four stacked runs that are documented to hold four components (Jaumot and others, 2005)."""
    parts = stopflow.read_all(real_data / "lc-dad" / "als2004dataset.MAT")
    stacked, spectra = (
        next(p["data"].values for p in parts if p["data"].shape == s) for s in ((204, 96), (4, 96))
    )
    data = xr.Dataset(
        {"data": (("time", "retention", "spectral"), stacked.reshape(4, 51, 96))}, {"time": range(4)}
    )
    found = np.array(
        [c["spectrum"] for c in stopflow.analyze(data, {"steps": ["resolution"]})["resolution"]["components"]]
    )
    assert len(found) == 4
    assert np.corrcoef(spectra, found)[:4, 4:].max(axis=1).min() > 0.98


def test_excluded_injections_and_wavelengths_are_left_out():
    data = injections()
    data["data"][4] *= 0.5
    data["data"][:, :, :3] += np.arange(16)[:, None, None]
    result = stopflow.analyze(data, DECAY | {"exclude": [[1.1, 1.2]], "exclude_spectral": [[190, 212]]})
    assert (len(result["experiments"][0]["values"]), len(result["spectral"])) == (15, 17)
    check_rate(result)
