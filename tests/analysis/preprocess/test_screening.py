import numpy as np
import pytest

import stopflow
from benchmarks import designs

FIT = {"steps": ["fit"]}
TIMES, WAVELENGTHS = np.linspace(0.005, 3, 100), np.linspace(400, 600, 40)
SPECTRA = np.array([designs.band(WAVELENGTHS, center, 70) for center in (440, 500, 560)])


def noisy(clean, sd=0.002, seed=0):
    return clean + sd * np.random.default_rng(seed).standard_normal(np.shape(clean))


def chain(spectra=SPECTRA, wavelengths=WAVELENGTHS, times=TIMES, seed=0):
    data = noisy(designs.chain_profiles([12, 1.5], times) @ spectra, seed=seed)
    return designs.dataset(times, wavelengths, data)


def trace(times, values):
    return designs.dataset(times, np.array([450.0]), values[:, None])


def rates(result):
    return [parameter["value"] for parameter in result["fit"]["parameters"].values()]


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


def test_excluded_stretches_are_left_out_even_of_the_baseline():
    data = chain()
    data["data"][0] += 0.3
    data["data"][30:45] += np.linspace(0, 0.2, 15)[:, None]
    data["data"][:, 10:14] += np.sin(5 * TIMES)[:, None]
    recipe = {"exclude": [[0, 0.01], [0.9, 1.35]], "exclude_spectral": [[450, 470]], "baseline": "first"}
    result = stopflow.analyze(data, FIT | recipe)
    assert (len(result["experiments"][0]["values"]), len(result["spectral"])) == (100 - 17, 40 - 4)
    assert rates(result) == pytest.approx([12, 1.5], rel=0.02)


def test_an_exclusion_of_nothing_draws_a_caution_and_one_of_everything_is_refused():
    assert codes(stopflow.analyze(chain(), FIT | {"exclude": [[265, 275]]})) == {"nothing_excluded"}
    with pytest.raises(ValueError, match="exclude_spectral leaves nothing"):
        stopflow.analyze(chain(), {"exclude_spectral": [[0, 1000]]})


def test_points_before_a_given_time_zero_are_left_out():
    result = stopflow.analyze(chain(), {"steps": ["rank"], "measurement": {"time_zero_s": 0.5}})
    assert result["experiments"][0]["values"] == pytest.approx(TIMES[TIMES >= 0.5])
    assert "before_zero" in codes(result)


def test_the_peak_of_an_emission_is_not_taken_for_saturation():
    clean = 8 * np.outer(0.7 + 0.3 * np.exp(-3 * TIMES), designs.band(WAVELENGTHS, 500, 40))
    data = designs.dataset(TIMES, WAVELENGTHS, noisy(clean, 1e-3 + 0.02 * np.sqrt(clean)))
    assert len(stopflow.analyze(data, {"steps": ["rank"]})["spectral"]) == 40


@pytest.mark.parametrize(("quantity", "is_set_aside"), [(None, True), ("fluorescence", False)])
def test_only_an_absorbance_runs_out_of_light(quantity, is_set_aside):
    clean = 3.6 * np.outer(0.9 + 0.1 * np.exp(-3 * TIMES), designs.band(WAVELENGTHS, 500, 40))
    data = designs.dataset(TIMES, WAVELENGTHS, noisy(clean, 3e-4 * 10 ** (clean / 2)))
    result = stopflow.analyze(data, {"steps": ["rank"], "measurement": {"quantity": quantity}})
    assert ("saturated_channels" in codes(result)) == is_set_aside


@pytest.mark.parametrize(("quantity", "is_impossible"), [("absorbance", True), ("cd", False)])
def test_a_spectrum_may_be_negative_if_the_quantity_has_a_sign(quantity, is_impossible):
    spectra = SPECTRA + np.array([[1.0], [0.0], [1.0]]) - 0.25
    profiles = designs.chain_profiles([3, 2], TIMES)
    data = designs.dataset(TIMES, WAVELENGTHS, noisy(profiles @ spectra)).assign_attrs(quantity=quantity)
    kinetics = {"mechanism": "A -> B -> C", "fixed": {"k1": 3}}
    assert ("negative_spectrum" in codes(stopflow.analyze(data, {"kinetics": kinetics}))) == is_impossible


@pytest.mark.parametrize(("sd", "decimals", "count"), [(2e-4, 3, 300), (0, 4, 300), (0, 3, 30), (0, 2, 3000)])
def test_a_rounded_plateau_is_not_a_ceiling(sd, decimals, count):
    times = np.linspace(0.005, 5, count)
    result = stopflow.analyze(trace(times, noisy(0.5 * (1 - np.exp(-3 * times)), sd).round(decimals)), FIT)
    assert rates(result) == pytest.approx([3], rel=0.01)
    assert "saturated_points" not in codes(result)


@pytest.mark.parametrize(("sd", "decimals"), [(0.002, 8), (0.002, 3), (0, 3)])
def test_a_trace_that_runs_into_its_ceiling_is_fitted_below_it(sd, decimals):
    times = np.linspace(0.001, 1, 400)
    values = np.minimum(noisy(1 - np.exp(-3 * times), sd), 0.8).round(decimals)
    result = stopflow.analyze(trace(times, values), FIT)
    assert rates(result) == pytest.approx([3], rel=0.02)
    assert "saturated_points" in codes(result)


@pytest.mark.parametrize("channels", [[8, 20, 31], list(range(40))])
def test_a_wavelength_that_is_read_now_and_then_is_used_with_its_true_noise(channels):
    data = chain().isel(spectral=channels)
    sparse = channels.index(20)
    data["data"][np.arange(100) % 10 > 0, sparse] = np.nan
    result = stopflow.analyze(data, FIT)
    assert (result["rank"]["m"], rates(result)) == (3, pytest.approx([12, 1.5], rel=0.02))
    assert result["fit"]["species"][1]["spectrum"][sparse] == pytest.approx(SPECTRA[1, 20], abs=0.02)
    assert result["noise"]["spectral_sd"][sparse] == pytest.approx(0.002, rel=0.25)


def test_experiments_with_no_wavelength_in_common_share_their_rates():
    far = chain(SPECTRA[::-1, :25], WAVELENGTHS[:25] + 400, TIMES[::2], seed=1)
    result = stopflow.analyze([far, chain(), chain(seed=2)])
    assert (result["rank"]["m"], rates(result)) == (3, pytest.approx([12, 1.5, 1], rel=0.01))
    found = np.array([species["spectrum"] for species in result["fit"]["species"]])
    assert found == pytest.approx(np.hstack([SPECTRA, SPECTRA[::-1, :25]]), abs=0.01)
    assert result["noise"]["levels"] == pytest.approx([0.002] * 3, rel=0.07)
    assert result["fit"]["reduced_chi2"] == pytest.approx(1, abs=0.05)
    assert (result["resolution"], codes(result)) == (None, {"separate_wavelengths"})


def test_single_traces_at_different_wavelengths_give_one_mechanism_and_show_a_wrong_one():
    traces = [chain(seed=channel).isel(spectral=[channel]) for channel in (31, 8, 20, 14, 26)]
    result = stopflow.analyze(traces)
    assert (result["fit"]["model"], rates(result)) == ("A -> B -> C", pytest.approx([12, 1.5], rel=0.02))
    assert result["verdict"]["grade"] == "sound"
    assert "misfit" in codes(stopflow.analyze(traces, {"kinetics": {"mechanism": "A -> B"}}))
    with pytest.raises(ValueError, match="cannot be averaged"):
        stopflow.analyze(traces, {"repeats": True})
