import json

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import stopflow
from stopflow import kinetics

WAVELENGTHS = np.linspace(300, 500, 24)
BANDS = np.exp(-(((WAVELENGTHS - np.array([[360], [420]])) / 50) ** 2)) / 50
ENZYME = "E + S <-> ES; ES -> E + P"
SETTINGS = {"silent": ["E", "ES"], "derived": {"Km": "(k1r + k2) / k1"}}
CONSTANTS = {"k1": 0.58, "k1r": 4.0, "k2": 0.29}


def measured(times, profiles, random, noise=0.004):
    data = profiles @ BANDS + random.normal(0, noise, (len(times), len(WAVELENGTHS)))
    return xr.Dataset({"data": (("time", "spectral"), data)}, {"time": times, "spectral": WAVELENGTHS})


def turnover(initial, times):
    def slopes(_, y):
        binding = 0.58 * (initial["E"] - y[1]) * y[0] - 4 * y[1]
        return [-binding, binding - 0.29 * y[1], 0.29 * y[1]]

    return solve_ivp(slopes, (0, times[-1]), [initial["S"], 0, 0], "LSODA", times, rtol=1e-9).y[[0, 2]].T


def fitted(runs, curves, random):
    recipe = {
        "steps": ["fit"],
        "effort": "quick",
        "kinetics": {"mechanism": ENZYME, "start": CONSTANTS, **SETTINGS},
        "experiments": [{"initial": initial} for initial, _ in runs],
    }
    return stopflow.analyze([measured(t, c, random) for (_, t), c in zip(runs, curves, strict=True)], recipe)


def test_a_proposed_experiment_tightens_its_constant_as_predicted():
    random = np.random.default_rng(0)
    runs = [({"E": 0.03, "S": 100.0}, np.linspace(100, 11000, 40))]
    first = fitted(runs, [turnover(*runs[0])], random)
    plan = kinetics.design(first, target="Km", initial={"E": 0.03, "S": (1, 100)}, duration_s=(500, 20000))
    forecast, proposed = plan["parameters"]["Km"], plan["experiment"]
    assert forecast["standard_error_now"] == pytest.approx(
        first["fit"]["parameters"]["Km"]["standard_error"], 0.1
    )
    assert forecast["standard_error_after"] < forecast["standard_error_now"] / 3
    assert proposed["initial"]["E"] == 0.03
    assert 1 <= proposed["initial"]["S"] <= 100
    assert 500 <= proposed["duration_s"] <= 20000

    runs.append((proposed["initial"], np.array(proposed["times_s"])))
    curves = [turnover(*run) for run in runs]
    found = [fitted(runs, curves, random)["fit"]["parameters"]["Km"] for _ in range(40)]
    expected = forecast["standard_error_after"]
    assert np.median([each["standard_error"] for each in found]) == pytest.approx(expected, rel=0.12)
    assert np.std([each["value"] for each in found]) == pytest.approx(expected, rel=0.3)


def test_the_best_duration_allows_for_the_spectra_being_fitted():
    def error(duration):
        times = np.linspace(0, duration, 51)[1:]
        decay = np.exp(-2 * times)
        # Each of the two channels has its own offset and amplitude.
        design = np.column_stack([10 * 2 * times * decay, decay, np.ones(50)])
        return 2 * 0.1 * np.sqrt(np.linalg.inv(design.T @ design)[0, 0] / 2)

    plan = kinetics.design(mechanism="A -> B", constants={"k1": 2}, initial={"A": 10}, points=50, noise=0.1)
    assert plan["parameters"]["k1"]["standard_error_after"] == pytest.approx(
        error(plan["experiment"]["duration_s"]), 0.01
    )
    assert error(plan["experiment"]["duration_s"]) < 1.005 * min(map(error, np.geomspace(0.1, 30, 200)))


def test_the_proposal_fills_the_gap_that_the_made_experiments_leave():
    def duration(made_s):
        plan = kinetics.design(
            mechanism="A -> B -> C",
            constants={"k1": 100, "k2": 1},
            experiments=[{"initial": {"A": 1}, "duration_s": made_s, "points": 30}],
            initial={"A": 1},
            duration_s=(0.01, 20),
        )
        return plan["experiment"]["duration_s"]

    assert duration(0.05) > 1
    assert duration(10) < 0.3


def test_the_proposed_experiment_tells_first_from_second_order():
    random = np.random.default_rng(2)

    def run(amount, times):
        left = amount * np.exp(-times)
        return measured(times, np.column_stack([left, amount - left]), random)

    def cost(mechanism, data, amounts):
        recipe = {
            "kinetics": {"mechanism": mechanism},
            "experiments": [{"initial": {"A": a}} for a in amounts],
        }
        result = stopflow.analyze(data, recipe | {"steps": ["fit"]})
        return result, result["fit"]["reduced_chi2"] * sum(each["data"].size for each in data)

    data = [run(5, np.linspace(0.02, 0.8, 40))]
    first, _ = cost("A -> B", data, [5])
    plan = kinetics.design(first, rival="2 A -> B", initial={"A": (1, 5)}, duration_s=(0.1, 10))
    assert plan["rival"]["chi2_now"] < 4
    assert plan["rival"]["told_apart"]
    amounts = [5, plan["experiment"]["initial"]["A"]]
    data.append(run(amounts[1], np.array(plan["experiment"]["times_s"])))
    gap = cost("2 A -> B", data, amounts)[1] - cost("A -> B", data, amounts)[1]
    assert gap == pytest.approx(plan["rival"]["chi2_after"], rel=0.35)


def test_mechanisms_with_the_same_curves_cannot_be_told_apart():
    plan = kinetics.design(mechanism="A -> B", constants={"k1": 2}, initial={"A": (1, 10)}, rival="A <-> B")
    assert not plan["rival"]["told_apart"]
    assert [warning["code"] for warning in plan["warnings"]] == ["indistinguishable"]


@pytest.fixture(scope="module")
def found_mechanism():
    times = np.linspace(0.002, 0.6, 600)
    decay = 20 * np.exp(-2 * times)
    data = measured(times, np.column_stack([decay, 20 - decay]), np.random.default_rng(3))
    return stopflow.analyze(data, {"steps": ["fit"], "effort": "quick"}).to_dict()


def test_with_no_concentrations_only_the_duration_is_chosen(found_mechanism, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(found_mechanism))
    plan = kinetics.design(tmp_path)
    assert plan["experiment"]["initial"] == {}
    assert (
        plan["parameters"]["k1"]["standard_error_after"] < plan["parameters"]["k1"]["standard_error_now"] / 4
    )
    assert "no_concentrations" in [warning["code"] for warning in plan["warnings"]]
    reported = found_mechanism["fit"]["parameters"]["k1"]["standard_error"]
    assert plan["parameters"]["k1"]["standard_error_now"] == pytest.approx(reported, rel=0.05)


def test_the_temperature_is_chosen_among_those_that_were_used():
    random, times = np.random.default_rng(4), np.linspace(0.02, 2, 30)
    data = [
        measured(times, 20 * np.column_stack([np.exp(-k * times), 1 - np.exp(-k * times)]), random)
        for k in (1, 2, 4)
    ]
    conditions = [{"initial": {"A": 20}, "temperature_c": celsius} for celsius in (15, 25, 35)]
    recipe = {"steps": ["fit"], "kinetics": {"mechanism": "A -> B"}, "experiments": conditions}
    assert (
        kinetics.design(stopflow.analyze(data, recipe), target="k1_25C")["experiment"]["temperature_c"] == 25
    )


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({}, {"target": "k9"}, "the choices are k1"),
        ({}, {"target": "k1", "rival": "2 A -> B"}, "not both"),
        ({}, {"initial": {"A": (1, 2)}}, "no initial concentrations"),
        ({}, {"initial": {"X": 1}}, "names X"),
        ({}, {"duration_s": (5, 1)}, "5 is above 1"),
        ({}, {"noise": 1}, "its own"),
        ({"fit": None}, {}, "no fitted mechanism"),
        ({"noise": {}}, {}, "not a Result"),
        ({"noise": {"spectral_sd": [1], "row_factors": []}}, {}, "damaged"),
    ],
)
def test_bad_input_names_its_cause(found_mechanism, change, options, cause):
    with pytest.raises(ValueError, match=cause):
        kinetics.design(found_mechanism | change, **options)
