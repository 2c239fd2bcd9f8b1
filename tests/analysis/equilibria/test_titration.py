import numpy as np
import pytest
import xarray as xr
from pydantic import ValidationError
from scipy.optimize import least_squares

from analysis.equilibria.acid import AcidModel
from analysis.equilibria.complexes import ComplexesModel
from analysis.pipeline import run_analysis
from analysis.schema.errors import InputError
from analysis.schema.recipe import Recipe
from analysis.schema.recipe.equilibrium import EquilibriumSettings
from benchmarks.equilibria import (
    GUEST_TOTALS,
    HOST_GUEST_RECIPE,
    METAL_BETAS,
    METAL_RECIPE,
    PKAS,
    acid_design,
    acid_shares,
    acid_with_ph_errors,
    analyse,
    host_guest_design,
    metal_design,
    titration,
)
from tests.budgets import assert_adds_up, largest_source

PH = np.arange(2, 12.1, 0.5)
HOST, GUEST = np.full(15, 1e-4), np.linspace(0, 1e-3, 15)
ONE_TO_ONE = {"species": {"HG": {"H": 1, "G": 1}}, "totals": {"H": 1e-4, "G": GUEST.tolist()}}


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


def values(result):
    return [entry["value"] for entry in result["fit"]["parameters"].values()]


def bound(host, guest, constant):
    both = host + guest + 1 / constant
    return (
        2
        * host
        * guest
        / (both + np.sqrt((host - guest) ** 2 + (2 * (host + guest) + 1 / constant) / constant))
    )


def host_guest(host=HOST, guest=GUEST, seed=0):
    complexed = bound(host, guest, 1e4)
    return titration(np.column_stack([host - complexed, complexed]) / 1e-4, np.arange(15.0), seed, "step")


@pytest.mark.parametrize("pkas", [(7.0,), (6.0, 6.3), PKAS, (3, 4.5, 6.5, 8.2, 10.5)])
def test_the_data_gives_the_number_of_protons_and_each_pka(pkas):
    result = run_analysis([acid_design(1, pkas)], Recipe()).to_document()
    assert values(result) == pytest.approx(pkas, abs=0.01)
    assert result["fit"]["candidates"][0]["model"] == result["fit"]["model"]


@pytest.mark.parametrize("seed", [1019, 1028])
def test_the_search_goes_on_past_a_proton_that_gains_little(seed):
    assert values(analyse(acid_design(seed))) == pytest.approx(PKAS, abs=0.01)


def test_one_wavelength_is_enough_for_an_acid():
    assert values(analyse(acid_design(1).sel(spectral=[400]))) == pytest.approx(PKAS, abs=0.02)


def test_a_proton_too_many_is_not_reported_as_known():
    result = analyse(acid_design(1), {"model": "acid", "protons": 4})
    assert {"spare_species", "not_determined"} <= codes(result)
    for entry in result["fit"]["parameters"].values():
        assert not entry["determined"] or any(
            entry["low"] - 0.01 < pka < entry["high"] + 0.01 for pka in PKAS
        )


def test_errors_of_ph_reach_the_intervals():
    true_ph = PH + np.random.default_rng(0).normal(0, 0.02, len(PH))
    result = analyse(titration(acid_shares(true_ph, PKAS), PH, 3), {"protons": 3})
    for entry, pka in zip(result["fit"]["parameters"].values(), PKAS, strict=True):
        assert entry["low"] < pka < entry["high"]


def test_errors_of_ph_in_one_channel_neither_add_protons_nor_escape_the_interval():
    ph, random = np.linspace(4, 10, 13), np.random.default_rng(0)
    right = 0
    for _ in range(30):
        absorbance = 0.1 + 0.7 / (1 + 10 ** (7.2 - random.normal(ph, 0.02))) + random.normal(0, 0.001, 13)
        found = analyse(xr.Dataset({"data": ("ph", absorbance)}, {"ph": ph}))["fit"]["parameters"]
        right += len(found) == 1 and found["pKa1"]["low"] < 7.2 < found["pKa1"]["high"]
    assert right >= 26


@pytest.mark.parametrize("pkas", [(7.2,), PKAS])
@pytest.mark.parametrize("seed", range(3))
def test_errors_of_ph_leave_the_number_of_protons_as_it_is(pkas, seed):
    true_ph = np.random.default_rng(seed).normal(PH, 0.02)
    assert values(analyse(titration(acid_shares(true_ph, pkas), PH, seed))) == pytest.approx(pkas, abs=0.08)


def test_the_error_of_pipetting_is_that_of_refits_without_each_sample():
    dataset = host_guest_design(1)
    data = dataset["data"].values

    def refit(rows):
        def misses(x):
            share = bound(1e-4, GUEST_TOTALS[rows], 10 ** x[0]) / 1e-4
            design = np.column_stack([1 - share, share])
            return (data[rows] - design @ np.linalg.lstsq(design, data[rows])[0]).ravel()

        return least_squares(misses, [4.0]).x[0]

    refits = [refit(np.arange(len(data)) != row) for row in range(len(data))]
    result = analyse(dataset, HOST_GUEST_RECIPE | {"weighted": False})
    entry = result["fit"]["parameters"]["log_beta_HG"]
    assert entry["standard_error"] == pytest.approx(np.std(refits) * np.sqrt(len(data) - 1), rel=0.01)
    assert largest_source(entry) == "sample_errors"
    assert_adds_up(result["fit"])


def test_errors_of_samples_reach_derived_quantities_and_leave_the_verdict_sound():
    derived = {"Ka1": "10^-pKa1", "gap": "pKa2 - pKa1"}
    result = analyse(acid_with_ph_errors(1), {"protons": 3, "derived": derived})
    found, covariance = result["fit"]["parameters"], np.array(result["fit"]["covariance"]["matrix"])
    assert_adds_up(result["fit"])
    assert largest_source(found["gap"]) == "sample_errors"
    assert found["Ka1"]["low"] == pytest.approx(10 ** -found["pKa1"]["high"])
    gap = np.array([-1, 1, 0]) / np.log(10)
    assert found["gap"]["standard_error"] == pytest.approx(np.sqrt(gap @ covariance @ gap))
    assert result["verdict"]["grade"] == "sound"
    assert {warning["level"] for warning in result["warnings"]} == {"note"}


@pytest.mark.parametrize("formula", ["5.708 * (pKa1 - 7)", "-2.479 * ln(10^(7 - pKa1))"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_free_energy_near_zero_gets_an_ordinary_interval(formula, sign):
    result = analyse(acid_design(1, (7.0,)), {"protons": 1, "derived": {"dG": f"{sign} * {formula}"}})
    pka, energy = result["fit"]["parameters"].values()
    assert energy["determined"]
    half_width = 5.708 * (pka["high"] - pka["low"]) / 2
    ends = (energy["value"] - energy["low"], energy["high"] - energy["value"])
    assert ends == pytest.approx((half_width, half_width), rel=1e-3)


def test_a_missing_complex_does_not_pass_for_errors_of_samples():
    result = analyse(host_guest_design(1, pipetting=0, second_step=30), HOST_GUEST_RECIPE)
    assert result["fit"]["misfit_percent"] < 5
    assert "misfit" in codes(result)
    assert result["verdict"]["grade"] == "descriptive"


def test_a_spectrum_that_only_fits_noise_leaves_its_constant_undetermined():
    few_channels = [acid_design(seed, (6.0,)).isel(spectral=slice(None, None, 30)) for seed in range(10)]
    fits = [analyse(dataset, {"protons": 2})["fit"] for dataset in few_channels]
    estimates = [entry for fit in fits for entry in fit["parameters"].values()]
    assert any("spare_spectra" in entry["budget"] for entry in estimates)
    assert all(abs(entry["value"] - 6) < 0.1 for entry in estimates if entry["determined"])


def test_two_spectra_give_no_fit():
    result = analyse(acid_design(1).isel(ph=[0, -1]))
    assert "too_few_steps" in codes(result)
    assert result["verdict"]["grade"] == "none"


def test_a_sharp_step_in_sparse_data_is_not_called_a_spike():
    ph = np.arange(1, 13.1, 0.5)
    absorbance = 0.1 + acid_shares(ph, (6.9, 7.1))[:, 1] + np.random.default_rng(0).normal(0, 1e-4, len(ph))
    result = analyse(xr.Dataset({"data": ("ph", absorbance)}, {"ph": ph}), {"protons": 2})
    assert "spikes" not in codes(result)
    assert np.ravel(result["experiments"][0]["preview"]["data"]) == pytest.approx(absorbance, abs=1e-4)


def test_dilution_and_an_unnamed_axis_follow_the_rows_that_are_left():
    volume = np.linspace(2, 3, len(PH))
    dataset = titration(acid_shares(PH, PKAS) * 2 / volume[:, None], PH, 1, "time")
    dataset["data"][4] = np.nan
    result = analyse(dataset, {"model": "acid", "protons": 3, "volume": volume.tolist()})
    assert values(result) == pytest.approx(PKAS, abs=0.01)
    assert "axis_assumed" in codes(result)


@pytest.mark.parametrize("silent", [METAL_RECIPE["silent"], []], ids=["declared", "found"])
def test_the_metal_design_gives_its_formation_constants(silent):
    result = analyse(metal_design(1), METAL_RECIPE | {"silent": silent})
    assert 10 ** np.array(values(result)[:3]) == pytest.approx(list(METAL_BETAS.values()), rel=0.05)
    assert ("assumed_silent" in codes(result)) == (not silent)


def test_stocks_give_the_totals():
    added = np.linspace(0, 500, 15)
    dataset = host_guest(1e-4 * 2000 / (2000 + added), 5e-3 * added / (2000 + added))
    stocks = [{"contains": {"H": 1e-4}, "volume": 2000}, {"contains": {"G": 5e-3}, "volume": "added"}]
    recipe = {
        "species": ONE_TO_ONE["species"],
        "stocks": stocks,
        "silent": ["G"],
        "derived": {"K": "10^log_beta_HG"},
    }
    result = analyse(dataset.assign_coords(added=("step", added)), recipe)
    assert values(result) == pytest.approx([4, 1e4], rel=0.002)


def test_spectra_that_a_design_cannot_give_are_named():
    amounts = np.geomspace(1e-5, 1e-3, 15)
    recipe = {"species": ONE_TO_ONE["species"], "totals": dict.fromkeys("HG", amounts.tolist())}
    result = analyse(host_guest(amounts, amounts), recipe)
    assert values(result) == pytest.approx([4], abs=0.01)
    assert [each["determined"] for each in result["fit"]["species"]] == [False, False, True]


def test_a_constant_too_large_to_measure_has_an_open_end():
    guest = np.linspace(0, 3.1e-4, 15)
    complexed = bound(HOST, guest, 1e12)
    dataset = titration(np.column_stack([HOST - complexed, complexed]) / 1e-4, np.arange(15.0), 2, "step")
    result = analyse(dataset, ONE_TO_ONE | {"totals": {"H": 1e-4, "G": guest.tolist()}, "silent": ["G"]})
    entry = result["fit"]["parameters"]["log_beta_HG"]
    assert entry["high"] is None
    assert not entry["determined"]


@pytest.mark.parametrize("log_beta", [-2, 4, 12, 25])
def test_the_mass_balance_matches_the_quadratic(log_beta):
    guest = np.linspace(0, 2e-4, 15)
    model = ComplexesModel(ONE_TO_ONE["species"], {"H": HOST, "G": guest}, None, {})
    amounts = model.profiles(np.array([log_beta * np.log(10)]), False)[0][0]
    assert amounts[:, 2] == pytest.approx(bound(HOST, guest, 10.0**log_beta), rel=1e-8, abs=0)


def test_a_total_of_protons_may_be_negative():
    excess = np.array([1e-3, 0, -1e-3])
    model = ComplexesModel({"OH": {"H": -1}}, {"H": excess}, None, {"log_beta_OH": -14})
    assert model.profiles(np.empty(0), False)[0][0, :, 0] == pytest.approx(
        [1e-3, 1e-7, 1e-11], rel=1e-6, abs=0
    )


@pytest.mark.parametrize(
    "model",
    [
        AcidModel(3, PH, np.ones(21), {"pKa2": 5.0}),
        ComplexesModel(
            METAL_RECIPE["species"], {"M": np.full(21, 0.002), "HL": np.linspace(0, 0.1, 21)}, PH, {}
        ),
    ],
)
def test_slopes_match_differences(model):
    x = model.starts()[0]
    for slope, step in zip(model.profiles(x, False)[1], 1e-5 * np.eye(len(x)), strict=True):
        change = model.profiles(x + step, False)[0] - model.profiles(x - step, False)[0]
        assert slope == pytest.approx(change / 2e-5, abs=1e-8)


@pytest.mark.parametrize(
    ("recipe", "cause"),
    [
        (ONE_TO_ONE | {"totals": {"H": 1e-4, "G": [1e-4, 2e-4]}}, "2 values, and there are 15"),
        (ONE_TO_ONE | {"totals": {"H": 100, "G": 1e-4}}, "mol/L"),
        (ONE_TO_ONE | {"totals": {"H": 1e-4, "G": 0}}, "zero in every sample"),
        (ONE_TO_ONE | {"totals": {"H": 1e-4, "G": "guest"}}, "no column guest"),
        (ONE_TO_ONE | {"volume": 0}, "above zero"),
        (ONE_TO_ONE | {"wavelengths": [900]}, "near 900"),
        ({"model": "acid"}, "gives no pH"),
        ({"model": "acid", "ph": 7}, "different pH"),
        ({}, "give a model"),
    ],
)
def test_a_recipe_that_does_not_suit_the_data_is_named(recipe, cause):
    with pytest.raises(InputError, match=cause):
        analyse(host_guest(), recipe)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"model": "hill", "protons": 2}, "cannot be used with the hill model"),
        ({"model": "acid", "fixed": {"pKa1": 3}}, "give protons too"),
        ({"protons": 2, "silent": ["H3A"]}, "choices are H2A, HA, A"),
        ({"model": "complexes"}, "needs species"),
        (ONE_TO_ONE | {"totals": {"H": 1e-4}}, "G, which has no total"),
        (ONE_TO_ONE | {"derived": {"K": "10^beta"}}, "names beta"),
        ({"model": "mwc", "start": {"L": 0}}, "above zero"),
        ({"spectra": {"oxy": [1.0]}}, "both oxy and deoxy"),
    ],
)
def test_a_table_that_contradicts_itself_is_named(table, cause):
    with pytest.raises(ValidationError, match=cause):
        EquilibriumSettings.model_validate(table)
