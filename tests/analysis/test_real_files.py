import json

import numpy as np
import pytest

import stopflow


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


@pytest.mark.parametrize("recipe", [None, {"spectral_range": [300, 500]}])
def test_the_two_step_reaction_has_three_absorbers_and_the_refit_s_rates(real_data, recipe):
    result = stopflow.analyze(next((real_data / "two-step-reaction").iterdir()), recipe)
    assert (result["rank"]["m"], result["fit"]["model"]) == (3, "A -> B -> C")
    assert [60 * p["value"] for p in result["fit"]["parameters"].values()] == pytest.approx(
        [0.3113, 0.02618], rel=0.05
    )
    assert len(result["rank"]["set_aside"]) == result["rank"]["detected"] - 3 >= 3
    assert "rate_order" not in codes(result)
    # The file names no unit, and seconds are only assumed.
    assert "time_unit" in codes(result)


def test_the_azobenzene_series_has_two_absorbers(real_data):
    assert stopflow.analyze(real_data / "azobenzene" / "Azobenzene_340nm_processed.dat")["rank"]["m"] == 2


@pytest.mark.parametrize(
    ("celsius", "rate", "sd"),
    [(16.5, 3.37, 0.07), (18.5, 4.02, 0.08), (20.5, 5.01, 0.08), (24.5, 7.64, 0.15)],
)
def test_the_thiocyanate_traces_give_their_rates_and_scatter(real_data, celsius, rate, sd):
    files = sorted((real_data / "iron-thiocyanate" / str(celsius)).iterdir())
    apart = [stopflow.analyze(file, {"time_unit": "ms"})["fit"] for file in files]
    assert {fit["model"] for fit in apart} == {"A -> B"}
    assert np.mean([fit["parameters"]["k1"]["value"] for fit in apart]) == pytest.approx(rate, rel=0.03)
    together = stopflow.analyze(files, {"time_unit": "ms"})["fit"]
    assert together["parameters"]["k1"]["value"] == pytest.approx(rate, rel=0.03)
    assert together["repeats"]["k1"]["sd"] == pytest.approx(sd, abs=0.015)


def test_the_two_prodata_shots_do_not_contradict_each_other(real_data):
    first, second = (stopflow.analyze(file) for file in sorted((real_data / "prodata-shots").glob("*.csv")))
    for result in (first, second):
        assert len(result["spectral"]) == 256 - 33
        assert {"dead_channels", "misfit"} <= codes(result)
    for one, other in zip(
        *(result["fit"]["parameters"].values() for result in (first, second)), strict=False
    ):
        assert max(one["low"] or 0, other["low"] or 0) <= min(one["high"] or np.inf, other["high"] or np.inf)


@pytest.mark.parametrize(
    "pattern",
    ["agilent-kd/*.KD", "agilent-spectra", "biokine/*", "bromine/*", "cary/*", "glotaran/*.ascii", "host-guest/*.csv",
     "lc-dad/*", "prodata-averaged/k*", "prodata-store/*", "hemoglobin/*", "schiff-base/absorbance.csv"],
)  # fmt: skip
def test_every_other_file_gets_a_result_that_is_plain_json(real_data, pattern):
    for file in sorted(real_data.glob(pattern)):
        result = stopflow.analyze(file)
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["rank"]["m"] >= 1
        assert file.name in str(result)
