import json

import numpy as np
import pytest
import xarray as xr

from analysis.pipeline import run_analysis
from analysis.schema.errors import InputError
from analysis.schema.recipe import Recipe
from analysis.schema.result.stored import load_result
from benchmarks.equilibria import (
    BANDS,
    Run,
    adair_curve,
    analyse,
    bands,
    half_point,
    hill_curve,
    mwc_curve,
    saturation_curve,
    site_spectra,
)
from tests.budgets import assert_adds_up, largest_source

RUN = Run()


def codes(result):
    return {warning["code"] for warning in result["warnings"]} - {"components_set_aside", "not_determined"}


def width(entry):
    return entry["high"] - entry["low"]


def assert_accurate(result, truth):
    directions = result["oxygen"]["directions"]
    assert [leg["direction"] for leg in directions] == ["oxygenation", "deoxygenation"]
    for found in (result["fit"]["parameters"], *directions):
        assert found["P50"]["value"] == pytest.approx(truth["P50"], rel=0.01)
        assert found["hill_n"]["value"] == pytest.approx(truth["hill_n"], rel=0.03)


def curve(po2, values):
    return xr.Dataset({"data": ("po2", values)}, {"po2": po2})


def references(shift_nm=0.0):
    nm = np.arange(260.0, 700.0)
    return {
        name: np.column_stack([nm + shift_nm, bands(nm, listed)]).tolist() for name, listed in BANDS.items()
    }


@pytest.mark.parametrize(
    "run",
    [RUN, Run(hill_curve), Run(mwc_curve, oxidation=(6e-5, 0.0)), Run(oxidation=(2e-4, 1e-4))],
    ids=["adair", "hill", "mwc, deoxy oxidises", "half is lost"],
)
def test_a_run_needs_no_recipe(run):
    result = run_analysis([run.measure(1)], Recipe()).to_document()
    assert_accurate(result, run.truth)
    rate = result["oxygen"]["oxidation_rate"]
    assert rate["value"] == pytest.approx(run.truth["oxidation_rate"], abs=3 * rate["standard_error"])
    assert result["fit"]["reduced_chi2"] == pytest.approx(1, abs=0.1)
    assert {row["model"] for row in result["fit"]["candidates"]} == {"hill", "mwc", "adair", "adair-tr"}
    assert not codes(result) & {"misfit", "directions_disagree", "ramp_too_fast", "correlated_residuals"}
    assert result["verdict"]["grade"] == "sound"
    assert_adds_up(result["fit"])
    json.dumps(result, allow_nan=False)


def test_saturation_pressure_and_spectra_are_the_sample_s():
    dataset = RUN.measure(2)
    result = analyse(dataset)
    true_po2 = np.interp(dataset["time"], RUN.course["time"], RUN.course["po2"])
    assert np.median(np.abs(result["oxygen"]["po2"][0] - true_po2)) < 0.05
    assert result["oxygen"]["saturation"][0] == pytest.approx(adair_curve(true_po2), abs=0.01)
    species = result["fit"]["species"]
    assert [each["name"] for each in species] == ["deoxy", "oxy", "met"]
    rebuilt = sum(np.outer(each["profiles"][0], each["spectrum"]) for each in species)
    assert np.std(rebuilt - dataset["data"].values) < 0.01
    assert species[2]["spectrum"] == pytest.approx(0.012 * bands(np.array(RUN.nm), BANDS["met"]), abs=0.2)


def test_no_oxidation_is_invented():
    result = analyse(Run(oxidation=(0.0, 0.0)).measure(1))
    assert result["oxygen"]["oxidation_rate"] is None


def test_wavelength_jitter_is_named_and_does_no_harm():
    run = Run(wavelength_jitter_nm=0.3, gain_jitter=5e-3)
    result = analyse(run.measure(1))
    assert "wavelength_jitter" in {entry["code"] for entry in result["rank"]["set_aside"]}
    assert_accurate(result, run.truth)
    assert not codes(result)


def test_gates_alone_give_the_lag_and_the_directions():
    result = analyse(RUN.measure(1).drop_dims("electrode_time").drop_vars(["direction", "po2_sd"]))
    assert_accurate(result, RUN.truth)


def test_a_time_axis_with_a_po2_column_is_a_run_too():
    result = analyse(RUN.measure(1).swap_dims(po2="time"), {"model": "adair"})
    assert_accurate(result, RUN.truth)


def test_an_uncorrected_lag_shows_as_disagreement_until_the_recipe_gives_it():
    dataset = RUN.measure(1).drop_attrs(deep=False)
    uncorrected = analyse(dataset)
    assert {"lag_not_corrected", "directions_disagree"} <= codes(uncorrected)
    assert uncorrected["verdict"]["grade"] == "descriptive"
    mended = analyse(dataset, {"electrode_tau_s": 5})
    assert_accurate(mended, RUN.truth)
    assert not codes(mended)


def test_channels_scanned_at_different_times_are_brought_together():
    run = Run(spectra=300, gain_jitter=0, wavelength_jitter_nm=0, noise=1e-4)
    dataset, nm = run.measure(1), np.array(run.nm)
    point_time = dataset["time"].values[:, None] + np.linspace(-4, 4, len(nm))
    amounts = {name: np.interp(point_time, run.course["time"], run.course[name]) for name in BANDS}
    data = run.heme_mm * sum(amounts[name] * bands(nm, BANDS[name]) for name in BANDS)
    dataset["data"].values = data + np.random.default_rng(0).normal(0, 1e-3, data.shape)
    errors = [
        abs(analyse(each)["oxygen"]["directions"][0]["P50"]["value"] / run.truth["P50"] - 1)
        for each in (dataset.assign(point_time=(("po2", "spectral"), point_time)), dataset)
    ]
    assert errors[0] < 0.002 < errors[1]


def test_a_fast_ramp_draws_a_warning():
    assert "ramp_too_fast" in codes(analyse(Run(up_s=150, down_s=300, exchange_s=50).measure(1)))


def test_errors_of_po2_widen_the_interval():
    plain = analyse(RUN.measure(1))["oxygen"]["P50"]
    assert width(analyse(Run(electrode_noise=5.0).measure(1))["oxygen"]["P50"]) > 2 * width(plain)
    unsure = analyse(RUN.measure(1).assign_attrs(po2_span_sd=0.02))["oxygen"]["P50"]
    assert width(unsure) == pytest.approx(2 * 1.96 * 0.02 * unsure["value"], rel=0.05)


@pytest.mark.parametrize("run", [RUN, Run(spectra=100, electrode_noise=3.0)], ids=["quiet", "noisy"])
def test_an_error_of_the_span_reaches_every_constant_by_its_power_of_pressure(run):
    recipe = {"model": "adair", "spectra": references(), "derived": {"median": "a4^-0.25"}}
    result = analyse(run.measure(1).assign_attrs(po2_span_sd=0.02), recipe)
    found, oxygen = result["fit"]["parameters"], result["oxygen"]
    assert_adds_up(result["fit"])
    pressures = [
        found["median"],
        *(each["P50"] for each in (oxygen, oxygen["three_species"], *oxygen["directions"])),
    ]
    for entry in pressures:
        assert entry["budget"]["electrode"] == pytest.approx(0.02 * entry["value"], rel=0.05)
    assert found["a4"]["budget"]["electrode"] == pytest.approx(4 * 0.02 * found["a4"]["value"], rel=0.05)


def test_the_intervals_hold_those_of_a_curve_that_fits_as_well():
    dataset = RUN.measure(1)
    chosen = analyse(dataset)
    rival = analyse(dataset, {"model": chosen["fit"]["candidates"][1]["model"]})["oxygen"]["hill_n"]
    slope = chosen["oxygen"]["hill_n"]
    assert "rival_models" in slope["budget"]
    assert max(slope["low"] - rival["low"], rival["high"] - slope["high"]) < 0.01 * width(slope)


def test_a_free_energy_near_zero_gets_an_ordinary_interval():
    derived = {"up": "ln(P50 / 26.6)", "down": "ln(26.6 / P50)"}
    po2 = np.geomspace(1, 200, 25)
    values = hill_curve(po2) + np.random.default_rng(0).normal(0, 0.005, len(po2))
    found = analyse(curve(po2, values), {"model": "hill", "saturation": True, "derived": derived})["fit"]
    p50, up, down = (found["parameters"][name] for name in ("P50", "up", "down"))
    assert up["determined"] and down["determined"]
    assert (up["low"], up["high"]) == pytest.approx(np.log([p50["low"] / 26.6, p50["high"] / 26.6]))
    assert (down["low"], down["high"]) == pytest.approx((-up["high"], -up["low"]))


def test_a_result_is_read_back_as_it_was_written():
    result = analyse(RUN.measure(1), {"spectra": references()})
    assert load_result(json.loads(json.dumps(result))).to_document() == result


def test_a_run_cut_short_says_so():
    result = analyse(RUN.measure(1).isel(po2=slice(10)))
    assert "incomplete_curve" in codes(result)


def test_runs_of_different_concentration_are_fitted_together():
    result = run_analysis(
        [RUN.measure(1), Run(heme_mm=0.008).measure(2)], Recipe(steps=["fit"])
    ).to_document()
    assert result["fit"]["parameters"]["amount_2"]["value"] == pytest.approx(2 / 3, rel=0.002)
    assert [leg["experiment"] for leg in result["oxygen"]["directions"]] == [1, 1, 2, 2]


def test_known_spectra_give_the_three_species_analysis():
    result = analyse(RUN.measure(1), {"spectra": references()})
    classical = result["oxygen"]["three_species"]
    assert classical["P50"]["value"] == pytest.approx(RUN.truth["P50"], rel=0.01)
    assert classical["oxidation_rate"]["value"] == pytest.approx(1e-5, rel=0.05)
    assert np.mean(classical["met_fraction"][0][:20]) == pytest.approx(0.011, abs=0.002)
    assert not codes(result)


def test_unsuitable_references_are_named_and_leave_the_fit_alone():
    result = analyse(RUN.measure(1), {"spectra": references(shift_nm=3)})
    assert "reference_spectra" in codes(result)
    assert_accurate(result, RUN.truth)


def test_t_and_r_sites_are_resolved():
    fit = analyse(site_spectra(1), {"model": "adair-tr"})["fit"]
    assert [each["name"] for each in fit["species"]] == ["deoxy T", "deoxy R", "oxy T", "oxy R"]
    assert fit["parameters"]["P50"]["value"] == pytest.approx(RUN.truth["P50"], rel=0.005)
    assert fit["reduced_chi2"] == pytest.approx(1, abs=0.1)


def test_t_and_r_sites_do_not_take_up_the_faults_of_a_run():
    run = RUN.measure(1).sortby("po2")
    bare = xr.Dataset({"data": run["data"].drop_vars("time")})
    assert analyse(bare)["oxygen"]["P50"]["value"] == pytest.approx(RUN.truth["P50"], rel=0.02)


@pytest.mark.parametrize(
    ("model", "made_by", "constants"),
    [
        ("hill", hill_curve, {"P50": 26.6, "hill_n": 2.7}),
        ("mwc", mwc_curve, {"KR": 2.0, "c": 0.01, "L": 2e5}),
        ("adair", adair_curve, {"a1": 0.024, "a2": 4.32e-4, "a3": 8.64e-6, "a4": 2.592e-6}),
    ],
)
@pytest.mark.parametrize("full", [1, 100])
def test_exact_saturation_curves_give_their_constants(model, made_by, constants, full):
    po2 = np.geomspace(0.5, 200, 25)
    fit = analyse(curve(po2, full * made_by(po2)), {"model": model})["fit"]
    for name, value in (constants | half_point(made_by)).items():
        assert fit["parameters"][name]["value"] == pytest.approx(value, rel=1e-3)
    assert [each["spectrum"][0] for each in fit["species"]] == pytest.approx([0, full])


def test_one_column_of_absorbance_is_not_taken_for_saturation():
    dataset = 0.3 + saturation_curve(1) / 200
    result = analyse(dataset)
    assert "ends_fitted" in codes(result)
    assert result["oxygen"]["P50"]["value"] == pytest.approx(RUN.truth["P50"], rel=0.02)


@pytest.mark.parametrize("top", [0.9, 0.95, 0.97])
@pytest.mark.parametrize("recipe", [None, {"model": "hill"}])
def test_absorbance_that_ends_near_one_does_not_bias_p50_unseen(top, recipe):
    po2 = np.array([1, 2, 5, 10, 15, 20, 25, 30, 40, 50, 70, 100.0])
    values = top * hill_curve(po2) + np.random.default_rng(4).normal(0, 0.01, len(po2))
    result = analyse(curve(po2, values), recipe)
    assert codes(result) & {"axis_assumed", "ends_fitted"}
    assert result["oxygen"]["P50"]["low"] < 26.6 < result["oxygen"]["P50"]["high"]


def test_declared_saturation_has_no_warning_and_a_narrower_interval():
    assumed, declared = (analyse(saturation_curve(1), recipe) for recipe in (None, {"saturation": True}))
    assert codes(assumed) - codes(declared) == {"axis_assumed"}
    assert width(declared["oxygen"]["P50"]) < width(assumed["oxygen"]["P50"])


def test_assumed_ends_widen_the_intervals_just_to_those_of_free_ends():
    dataset = saturation_curve(1)
    assumed, free = (analyse(dataset, {"model": "mwc", "saturation": each}) for each in (None, False))
    assert_adds_up(assumed["fit"])
    assert largest_source(assumed["oxygen"]["hill_n"]) == "free_ends"
    for name in ("P50", "hill_n"):
        own, other = assumed["oxygen"][name], free["oxygen"][name]
        gap_at_nearer_end = min(other["low"] - own["low"], own["high"] - other["high"])
        assert gap_at_nearer_end == pytest.approx(0, abs=0.01 * width(own))


def test_a_curve_with_every_constant_given_is_only_compared_with_the_data():
    result = analyse(saturation_curve(1), {"model": "hill", "fixed": {"P50": 26.0, "hill_n": 2.9}})
    assert [(entry["value"], entry["basis"]) for entry in result["fit"]["parameters"].values()] == [
        (26.0, "fixed"),
        (2.9, "fixed"),
    ]


@pytest.mark.parametrize(
    ("unit", "per_atm"), [("kPa", 101.325), ("Torr", 760), ("hPa", 1013.25), ("atm", 1), ("Pa", 101325)]
)
@pytest.mark.parametrize("place", ["axis", "column", "named"])
def test_pressures_are_brought_to_mmhg(unit, per_atm, place):
    po2 = np.geomspace(1, 200, 15)
    name = "oxygen" if place == "named" else "po2"
    axis = "po2" if place == "axis" else "step"
    pressures = (axis, po2 / 760 * per_atm, {"units": unit})
    dataset = xr.Dataset({"data": (axis, hill_curve(po2))}, {name: pressures})
    recipe = {"model": "hill", "saturation": True} | ({"po2": name} if place == "named" else {})
    assert analyse(dataset, recipe)["oxygen"]["P50"]["value"] == pytest.approx(26.6, rel=1e-4)


def test_a_whole_run_in_kpa_gives_the_same_answer():
    run = RUN.measure(1)
    other = run.assign_coords(po2=("po2", run["po2"].values * 101.325 / 760, {"units": "kPa"}))
    other["po2_sd"] = ("po2", run["po2_sd"].values * 101.325 / 760)
    expected, found = (analyse(each)["oxygen"]["P50"] for each in (run, other))
    assert (found["low"], found["high"]) == pytest.approx((expected["low"], expected["high"]), rel=1e-5)


def test_a_unit_that_is_no_pressure_is_named():
    dataset = saturation_curve(1)
    dataset["po2"].attrs["units"] = "% air"
    assert any(w["code"] == "pressure_unit" and "% air" in w["message"] for w in analyse(dataset)["warnings"])


def test_fixed_and_derived_constants():
    recipe = {"model": "adair", "fixed": {"a3": 0}, "derived": {"median": "a4^-0.25"}}
    found = analyse(saturation_curve(1), recipe)["fit"]["parameters"]
    assert (found["a3"]["value"], found["a3"]["method"]) == (0, "fixed")
    assert found["median"]["value"] == pytest.approx(2.592e-6**-0.25, rel=0.02)


def test_a_cell_without_hemoglobin_gives_no_curve():
    result = analyse(Run(heme_mm=0).measure(1))
    assert result["fit"] is None
    assert "no_change" in codes(result)


@pytest.mark.parametrize(
    ("spoil", "recipe", "cause"),
    [
        (lambda run: run.drop_vars("time"), None, "no times"),
        (lambda run: run.isel(po2=slice(None, None, -1)), None, "order of their times"),
        (lambda run: run.assign_attrs(electrode_tau_s="slow"), None, "must be a number"),
        (lambda run: run.assign_coords(po2=-run["po2"].values), None, "cannot be pO2"),
        (lambda run: run, {"saturation": True}, "one column"),
        (lambda run: run.swap_dims(po2="time").drop_vars("po2"), {"model": "hill"}, "gives no pO2"),
        (lambda run: run, {"spectra": dict.fromkeys(["oxy", "deoxy"], [1.0] * 54)}, "told apart"),
    ],
)
def test_bad_input_is_named(spoil, recipe, cause):
    with pytest.raises(InputError, match=cause):
        analyse(spoil(RUN.measure(1)), recipe)
