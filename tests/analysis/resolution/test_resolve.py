import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import stopflow
from analysis.schema.json_values import plain
from stopflow.resolution import mcr_als
from tests.analysis.resolution import designs
from tests.analysis.resolution.designs import NOISE, error, factors, holds, peak

PEAKS = designs.three_peaks()
BARE = {"bands": False, "tools": []}


def codes(found):
    return {warning["code"] for warning in found["warnings"]}


def has_one_peak(curve):
    top, slack = int(np.argmax(curve)), 1e-8 * np.max(curve)
    return np.all(np.diff(curve[: top + 1]) >= -slack) and np.all(np.diff(curve[top:]) <= slack)


@pytest.mark.parametrize("start", ["auto", "efa", "opa", "simplisma"])
@pytest.mark.parametrize("unimodal", [[], ["profiles"]])
def test_three_overlapping_peaks_come_within_three_percent(start, unimodal):
    found = mcr_als(PEAKS.measured(1), start=start, unimodal=unimodal, **BARE)
    profiles, spectra = factors(found)
    assert error(profiles, PEAKS.profiles) < 0.03
    assert error(spectra, PEAKS.spectra) < 0.03
    assert min(profiles.min(), spectra.min()) >= 0
    assert not unimodal or all(map(has_one_peak, profiles.T))
    assert found["stopped"] == "converged"
    assert set(found["starts"]) == ({"efa", "opa", "simplisma", "wfa"} if start == "auto" else {start})


def test_auto_prefers_the_purest_of_starts_that_fit_alike():
    close = designs.three_peaks(25)
    assert error(factors(mcr_als(close.measured(0), **BARE))[0], close.profiles) < 0.03


def test_every_analysis_is_resolved_and_the_parts_sum_to_the_data():
    data = PEAKS.measured(2)
    result = stopflow.analyze(data, {"steps": ["rank", "resolution"]}).to_dict()
    found = json.loads(json.dumps(result, allow_nan=False))["resolution"]
    profiles, spectra = factors(found)
    matrix = data["data"].values
    residual = matrix - profiles @ spectra.T
    assert residual.std() == pytest.approx(NOISE, rel=0.06)
    assert found["lack_of_fit_percent"] == pytest.approx(
        100 * np.linalg.norm(residual) / np.linalg.norm(matrix)
    )
    assert [component["name"] for component in found["components"]] == ["1", "2", "3"]
    assert all(map(holds, found["components"], PEAKS.spectra.T))
    assert {"efa", "opa", "simplisma", "wfa", "rank_maps", "seven_steps"} <= set(found)
    assert found["unique"] is False
    assert "not_unique" in codes(result)


@pytest.mark.parametrize(("recipe", "warned"), [({}, False), ({"resolution": {"bands": True}}, True)])
def test_ambiguity_beside_a_model_that_fits_draws_a_warning_only_if_the_resolution_was_asked_for(
    recipe, warned
):
    result = stopflow.analyze(designs.chain([3], 30).measured(0), recipe)
    assert result["verdict"]["grade"] == "sound"
    assert result["resolution"]["unique"] is False
    assert ("not_unique" in codes(result)) == warned


def test_the_function_gives_the_result_s_resolution_with_arrays_and_its_warnings_with_levels():
    data = PEAKS.measured(0)
    found, result = mcr_als(data), stopflow.analyze(data, {"steps": ["resolution"]}).to_dict()
    assert isinstance(found["components"][0]["spectrum"], np.ndarray)
    assert isinstance(found["rank_maps"]["spectral"]["from"], np.ndarray)
    assert plain({key: found[key] for key in result["resolution"]}) == result["resolution"]
    assert [(each["code"], each["level"]) for each in found["warnings"]] == [("not_unique", "caution")]


@pytest.mark.parametrize("design", [designs.acid(), designs.metal()], ids=["acid", "metal"])
def test_titrations_resolve_into_four_components_that_obey_every_constraint(design):
    found = mcr_als(design.measured(3), closure=51.7, unimodal=["profiles"], tools=[])
    profiles, spectra = factors(found)
    assert profiles.shape[1] == 4
    np.testing.assert_allclose(profiles.sum(axis=1), 51.7, rtol=1e-8)
    assert min(profiles.min(), spectra.min()) >= 0
    assert all(map(has_one_peak, profiles.T))
    assert np.abs(profiles.argmax(axis=0) - design.profiles.argmax(axis=0))[:3].max() <= 1
    assert all(map(holds, found["components"], design.spectra.T))
    assert found["lack_of_fit_percent"] < 0.2


def test_runs_share_spectra_and_each_has_its_own_total():
    first, second = designs.chain([12, 1.5]), designs.chain([3, 6], rows=70)
    second = replace(second, profiles=second.profiles * 0.4)
    found = mcr_als([first.measured(0), second.measured(1)], closure=[1, 0.4], unimodal=["profiles"], **BARE)
    profiles, spectra = factors(found)
    assert [len(profile) for profile in found["components"][0]["profiles"]] == [100, 70]
    np.testing.assert_allclose(profiles, np.vstack([first.profiles, second.profiles]), atol=0.03)
    np.testing.assert_allclose(spectra, first.spectra, atol=0.03)


def test_a_second_run_without_one_absorber_settles_its_profile():
    lacking = replace(PEAKS, profiles=PEAKS.profiles * [1, 0, 1])
    fixed = [{"component": "impurity", "experiments": [2]}]
    found = mcr_als([PEAKS.measured(0), lacking.measured(1)], fixed=fixed, **BARE)
    impurity = next(c for c in found["components"] if c["name"] == "impurity")
    assert not impurity["profiles"][1].any()
    np.testing.assert_allclose(impurity["profiles"][0], PEAKS.profiles[:, 1], atol=0.01)


def test_known_spectra_are_held_and_set_the_scale_of_their_profiles():
    partly = np.where(PEAKS.spectral < 450, PEAKS.spectra[:, 0] / 5, np.nan)
    found = mcr_als(
        PEAKS.measured(0), known_spectra={"late": PEAKS.spectra[:, 2] / 20, "early": partly}, **BARE
    )
    early, middle, late = found["components"]
    assert (early["name"], middle["name"], late["name"]) == ("early", "1", "late")
    np.testing.assert_array_equal(late["spectrum"], PEAKS.spectra[:, 2] / 20)
    np.testing.assert_allclose(early["spectrum"], PEAKS.spectra[:, 0] / 5, atol=0.002)
    np.testing.assert_allclose(factors(found)[0] / [5, 1, 20], PEAKS.profiles, atol=0.02)


def test_a_known_profile_and_known_values_are_held():
    pairs = list(zip(PEAKS.values, 7 * PEAKS.profiles[:, 1], strict=True))
    fixed = [{"component": 1, "time_range": [45, 60]}, {"component": 2, "time_range": [41, 41], "value": 3}]
    profiles, _ = factors(mcr_als(PEAKS.measured(0), known_profiles={"B": pairs}, fixed=fixed, **BARE))
    np.testing.assert_allclose(profiles / [1, 7, 3], PEAKS.profiles, atol=0.02)
    assert not profiles[45:, 0].any()
    assert profiles[41, 2] == 3


def test_constraints_may_name_single_components():
    drift = 0.2 * np.sin(PEAKS.values / 4 + 1) * (PEAKS.values > 30)
    design = replace(
        PEAKS, profiles=np.column_stack([PEAKS.profiles[:, 0], drift]), spectra=PEAKS.spectra[:, ::2]
    )
    where = {"profiles": [1]}
    found = mcr_als(design.measured(0), nonnegative=where | {"spectra": [1, 2]}, unimodal=where, **BARE)
    profiles, _ = factors(found)
    assert profiles[:, 0].min() >= 0
    assert has_one_peak(profiles[:, 0])
    assert profiles[:, 1].min() < -0.5
    assert found["reduced_chi2"] < 1.1


def test_difference_spectra_are_noticed_and_not_forced_positive():
    chain = designs.chain([12, 1.5])
    data = replace(chain, spectra=chain.spectra - chain.spectra[:, 2:]).measured(0)
    found = mcr_als(data)
    assert "negative_data" in codes(found)
    assert found["nonnegative"] == ["profiles"]
    assert factors(found)[1].min() < -0.3
    assert found["reduced_chi2"] < 1.1
    forced = mcr_als(data, nonnegative=["spectra", "profiles"], **BARE)
    assert factors(forced)[1].min() >= 0
    assert {"negative_data", "constraints_misfit"} <= codes(forced)


def test_data_that_changes_sign_in_time_is_still_fitted():
    data = PEAKS.measured(0)
    found = mcr_als(data - data.mean("time"))
    assert found["nonnegative"] == []
    assert found["reduced_chi2"] < 1.1


def test_more_components_than_the_data_shows_are_said_to_be_undetermined():
    found = mcr_als(designs.chain([3]).measured(0), {"components": 3})
    assert "rank_deficient" in codes(found)
    assert found["unique"] is False
    assert all(np.all(component["spectrum_high"] == 1) for component in found["components"])


def test_a_known_spectrum_that_is_not_in_the_data_is_warned_of():
    found = mcr_als(PEAKS.measured(0), known_spectra={"wrong": peak(PEAKS.spectral, 500, 30)}, **BARE)
    assert "known_misfit" in codes(found)


def test_a_time_limit_gives_an_answer_that_says_it_is_unfinished():
    found = mcr_als(PEAKS.measured(0), {"time_limit_s": 1e-6})
    assert found["stopped"] == "time_limit"
    assert {"resolution_unfinished", "no_bands"} <= codes(found)


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (40, 1), (2, 2), (3, 30), (30, 3)])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_the_smallest_data_is_resolved_or_left_alone(shape, noise):
    time, spectral = np.arange(shape[0], dtype=float), np.linspace(300, 500, shape[1])
    matrix = np.outer(np.exp(-time / 9), peak(spectral, 400, 300))
    matrix += noise * np.random.default_rng(0).standard_normal(shape)
    data = xr.Dataset({"data": (("time", "spectral"), matrix)}, coords={"time": time, "spectral": spectral})
    result = stopflow.analyze(data, {"steps": ["resolution"]}).to_dict()
    json.dumps(result, allow_nan=False)
    assert (result["resolution"] is None) == (result["rank"]["m"] == 0)
    assert result["resolution"] is None or result["resolution"]["lack_of_fit_percent"] < 10


def test_pure_noise_has_no_resolution():
    empty = replace(PEAKS, profiles=0 * PEAKS.profiles).measured(0)
    assert stopflow.analyze(empty, {"steps": ["resolution"]}).to_dict()["resolution"] is None


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"closure": [1, 2]}, "2 totals for 1 experiments"),
        ({"unimodal": {"profiles": [4]}}, "no component 4"),
        ({"fixed": [{"component": 1, "time_range": [70, 80]}]}, "no point lies between 70 and 80"),
        ({"fixed": [{"component": 1, "experiments": [1]}]}, "zero throughout"),
        ({"known_spectra": {"A": [[700, 1], [710, 2]]}}, "no value within the range"),
        ({"known_profiles": {"A": [1, 2, 3]}}, "has 3 values, and the data has 61"),
        ({"known_spectra": {"2": [1]}}, "cannot be a name"),
        ({"unimodel": ["profiles"]}, "no such key"),
    ],
)
def test_a_bad_setting_names_its_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        mcr_als(PEAKS.measured(0), **settings)
