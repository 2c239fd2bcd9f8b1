"""The studies of Bezemer and Rutan, against the truth that the generator was given."""

import numpy as np
import pytest

import stopflow
from stopflow.chromatograms import enzyme_study, hydrolysis_study

KM = (4.0 + 0.29) / 0.58
ENZYME = {
    "mechanism": "E + S <-> ES; ES -> E + P",
    "start": {"k1": 0.1, "k1r": 5, "k2": 0.5},
    "silent": ["E", "ES"],
    "derived": {"Km": "(k1r + k2) / k1"},
}
BRANCHED = "A -> B; A -> C; C -> D"
ENERGIES = {"k1": 67, "k2": 95, "k3": 64}


def analysed(data, kinetics=ENZYME, **recipe):
    return stopflow.analyze(data, {"kinetics": kinetics, **recipe})


def km_of(result):
    return result["fit"]["parameters"]["Km"]


def errors_off(estimate, truth):
    return abs(estimate["value"] - truth) / estimate["standard_error"]


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


def kinds(result):
    return [component["trilinear"] for component in result["resolution"]["components"]]


@pytest.mark.parametrize(("drift_s", "allowed"), [(0, 0.01), (6, 0.02)])
def test_the_four_way_enzyme_design_gives_km(drift_s, allowed):
    results = [analysed(enzyme_study(drift_s=drift_s, seed=seed)) for seed in range(3)]
    assert np.median([abs(km_of(result)["value"] / KM - 1) for result in results]) < allowed
    for result in results:
        assert km_of(result)["determined"]
        assert errors_off(km_of(result), KM) < 3
        assert not result["fit"]["parameters"]["k1"]["determined"]
        assert (result["rank"]["m"], result["rank"]["s"]) == (2, 1)
        assert kinds(result) == [True, not drift_s]


def test_a_drift_that_is_forced_to_be_trilinear_spoils_km():
    forced = analysed(enzyme_study(drift_s=6), multiway={"trilinear": True})
    assert kinds(forced) == [True, True]
    assert "not_trilinear" in codes(forced)
    assert abs(km_of(forced)["value"] / KM - 1) > 0.02


def test_a_drift_of_a_fiftieth_of_the_peak_s_width_is_noticed():
    result = analysed(enzyme_study(drift_s=0.08))
    assert kinds(result) == [True, False]
    assert errors_off(km_of(result), KM) < 3


def test_shapes_spectra_and_profiles_give_back_the_data():
    data, clean = (
        enzyme_study([20, 100], drift_s=5),
        enzyme_study([20, 100], drift_s=5, noise=0)[1]["data"].values,
    )
    result = analysed(data)
    substrate, product = result["resolution"]["components"]
    peak = np.exp(-0.5 * ((np.array(result["retention"]) - 19) / 4) ** 2)
    assert substrate["elution"] == pytest.approx(peak / peak.sum(), abs=1e-3)
    rebuilt = np.einsum("k,r,s->krs", substrate["profiles"][1], substrate["elution"], substrate["spectrum"])
    rebuilt += np.einsum("k,kr,s->krs", product["profiles"][1], product["elutions"][1], product["spectrum"])
    assert np.linalg.norm(rebuilt - clean) < 0.015 * np.linalg.norm(clean)
    summed = sum(np.outer(each["profiles"][1], each["spectrum"]) for each in result["fit"]["species"])
    assert np.linalg.norm(summed - clean.sum(axis=1)) < 0.005 * np.linalg.norm(summed)
    assert result["noise"]["levels"][1] == pytest.approx(0.01 * clean.max(), rel=0.03)
    fitted = next(each for each in result["fit"]["species"] if each["name"] == "S")
    truth = clean[0, 5] / clean[0, 5, 0] * 2e-3 * (1 + 0.7 * np.exp(-0.5 * (45 / 12) ** 2)) * peak.sum()
    assert np.std((fitted["spectrum"] - truth) / fitted["spectrum_sd"]) < 1.5


@pytest.mark.parametrize("injection", [3, 5, 8])
def test_one_reaction_time_for_each_concentration(injection):
    found = km_of(analysed(enzyme_study(injections=[injection])))
    assert found["determined"]
    assert found["value"] == pytest.approx(KM, rel=0.03)
    assert errors_off(found, KM) < 3


def test_diode_array_mass_and_both():
    data = enzyme_study([10, 50, 200], noise=0.05, mass_noise=0.05)
    errors = {}
    for name, weights in (("dad", {"mass": 0}), ("mass", {"dad": 0}), ("both", {})):
        result = analysed(data, multiway={"weights": weights})
        # The mean of the clipped noise would be a third component.
        assert result["rank"]["detected"] == 2
        assert ("clipped_noise" in codes(result)) == (name != "dad")
        assert len(result["spectral"]) == {"dad": 51, "mass": 52, "both": 103}[name]
        assert errors_off(km_of(result), KM) < 3
        errors[name] = km_of(result)["standard_error"]
    assert errors["both"] < errors["mass"]


def test_a_zero_order_fit_approaches_the_turnover_number_at_high_substrate():
    def turnover(substrate):
        # Only while much substrate is left.
        data = enzyme_study([substrate], injections=np.linspace(1, 4 + 3 * (substrate > 50), 8))
        result = analysed(data, {"mechanism": "E + S^0 -> E + P", "silent": ["E"], "start": {"k1": 1}})
        return result["fit"]["parameters"]["k1"]["value"]

    rates = [turnover(substrate) for substrate in (20, 100, 2000)]
    assert rates[0] < 0.75 * 0.29 < rates[1] < rates[2]
    assert rates[2] == pytest.approx(0.29, rel=0.015)


def test_a_branched_hydrolysis_at_four_temperatures_gives_its_activation_energies():
    data = hydrolysis_study()
    local = analysed(data, {"mechanism": BRANCHED})["fit"]
    joint = analysed(data, {"mechanism": BRANCHED, "temperature_law": "arrhenius"})["fit"]
    assert [each["retention"] for each in joint["species"]] == [60, 30, 43, 16]
    for name, energy in ENERGIES.items():
        assert local["temperature_dependence"][name]["Ea"]["value"] == pytest.approx(energy, abs=1)
        assert joint["parameters"][f"Ea_{name}"]["value"] == pytest.approx(energy, abs=1)
        assert errors_off(joint["parameters"][f"Ea_{name}"], energy) < 3


def test_at_one_temperature_a_branching_ratio_needs_known_spectra():
    data, wavelengths = hydrolysis_study([25]), np.linspace(200, 300, 51)
    # With D out of range, nothing says how much of A went which way.
    kinetics, crop = {"mechanism": BRANCHED, "silent": ["D"]}, {"retention_range": [29, 80]}
    open_ratio = analysed(data, kinetics, multiway=crop, components=3)["fit"]
    assert not open_ratio["parameters"]["k2"]["determined"]
    assert open_ratio["determined_combinations"]["k1 + k2"]["value"] == pytest.approx(2e-5, rel=0.01)
    known = {
        name: np.exp((200 - wavelengths) / 25) + 0.7 * np.exp(-0.5 * ((wavelengths - band) / 12) ** 2)
        for name, band in (("A", 235), ("B", 255))
    }
    fixed_ratio = analysed(data, {"mechanism": BRANCHED, "spectra": known})["fit"]
    assert fixed_ratio["parameters"]["k2"]["value"] == pytest.approx(6e-6, rel=0.03)


def test_peaks_that_the_mechanism_cannot_name_are_said_to_be_so():
    data = hydrolysis_study([25, 45])
    kinetics = {
        "mechanism": "A -> B; A -> C; C -> D; B -> E",
        "silent": ["D", "E"],
        "temperature_law": "arrhenius",
    }
    assert "peak_assignment" in codes(analysed(data, kinetics))
    named = analysed(data, kinetics, multiway={"peaks": {"C": 42}})
    assert "peak_assignment" not in codes(named)
    assert [each.get("retention") for each in named["fit"]["species"]] == [60, 30, 43, None, None, 16]


def test_colourless_species_that_are_not_named_so_get_no_peak_of_their_own():
    result = analysed(enzyme_study([10, 50, 200], drift_s=5), ENZYME | {"silent": []})
    assert result["rank"]["m"] == 2
    assert "species_not_seen" in codes(result)
    assert errors_off(km_of(result), KM) < 3


def test_local_constants_are_fitted_for_each_experiment():
    result = analysed(enzyme_study([10, 50]), ENZYME | {"per_run": ["k2"], "fixed": {"k1r": 4}, "start": {}})
    for name in ("k2_1", "k2_2"):
        assert errors_off(result["fit"]["parameters"][name], 0.29) < 3


def test_with_no_mechanism_the_enzyme_is_found():
    result = stopflow.analyze(enzyme_study([10, 50, 200]))
    assert result["fit"]["model"] == ENZYME["mechanism"]
    assert km_of(result)["value"] == pytest.approx(KM, rel=0.01)


def test_the_next_experiment_can_be_planned_from_chromatograms():
    result = analysed(enzyme_study([20, 200]))
    forecast = stopflow.kinetics.design(result, target="Km", initial={"E": 0.03, "S": 10}, duration_s=6000)
    # The forecast lets the spectra mix, which the peaks forbid, so it errs on the safe side.
    ratio = forecast["parameters"]["Km"]["standard_error_now"] / km_of(result)["standard_error"]
    assert 0.9 < ratio < 3
