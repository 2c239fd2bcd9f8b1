"""Faults that the analysis is not told of are found, named, and allowed for."""

import numpy as np
import pytest

import stopflow
from benchmarks import imperfect
from benchmarks.families import profiles
from tests.budgets import assert_adds_up
from tests.kinetic_samples import BINDING, KOFF, KON, TIMES, binding, codes, holds, message, trace

GIVEN_OR_FOUND = pytest.mark.parametrize("kinetics", [{"mechanism": "A -> B"}, {}], ids=["given", "found"])


@GIVEN_OR_FOUND
@pytest.mark.parametrize(
    ("signal", "code"),
    [
        ((1 + 0.3 * np.exp(-9 * TIMES)) * np.exp(-0.015 * TIMES), "drift_fitted"),
        (1 + 0.3 * np.exp(-9 * np.maximum(TIMES - 0.03, 0)), "start_left_out"),
        (1 + 0.3 * np.exp(-9 * TIMES) + 0.1 * np.exp(-TIMES / 0.005), "start_left_out"),
        (1 + 0.3 * (np.exp(-9 * TIMES) - 0.135 * np.exp(-TIMES / 0.015)) / 0.865, "filter_fitted"),
    ],
    ids=["bleaching", "flow", "spike", "filter"],
)
def test_a_fault_of_one_trace_is_not_taken_for_chemistry(signal, code, kinetics):
    result = stopflow.analyze(trace(signal, noise=0.002), {"kinetics": kinetics})
    assert (result["fit"]["model"], result["verdict"]["grade"]) == ("A -> B", "sound")
    assert holds(result["fit"]["parameters"]["k1"], 9, within=0.04)
    assert code in codes(result)
    assert len(result["observed"][0]["phases"]) == 1
    assert_adds_up(result["fit"])


def test_the_user_can_overrule_what_was_found():
    data = trace(1 + 0.3 * np.exp(-9 * np.maximum(TIMES - 0.03, 0)) + 0.01 * TIMES)
    recipe = {
        "kinetics": {"mechanism": "A -> B"},
        "time_range": [0, 1],
        "measurement": {"drift": "none", "filter_s": 0},
    }
    result = stopflow.analyze(data, recipe)
    assert (result["fit"]["measurement"], len(result["experiments"][0]["values"])) == ({}, len(TIMES))


def test_a_given_fast_step_keeps_the_first_points():
    data = trace(1 + 0.3 * np.exp(-9 * TIMES) + 0.15 * np.exp(-150 * TIMES), noise=0.001)
    result = stopflow.analyze(data, {"kinetics": {"mechanism": "A -> B -> C"}})
    assert holds(result["fit"]["parameters"]["k1"], 150)
    assert "start_left_out" not in codes(result)


@pytest.mark.parametrize(
    ("fault", "code", "words"),
    [
        ({"late_s": 0.001}, "time_zero_fitted", "0.001 s earlier"),
        ({"offsets": [0, 0, 0, 0.03, 0, 0]}, "offset_fitted", "Shot 4 lies 0.03 above"),
        ({"gains": [1, 0.94, 1, 1, 1, 1]}, "scale_fitted", "Shot 2 is"),
        ({"bleaching": 0.1}, "drift_fitted", "bleaching"),
        ({"pipetted": [1.04, 0.96, 1.03, 0.95, 1.0, 1.04]}, "concentration_scatter", "in L"),
    ],
)
def test_a_fault_of_a_series_is_named_with_its_shot(fault, code, words):
    data, experiments = binding(**fault)
    result = stopflow.analyze(data, {"kinetics": BINDING, "experiments": experiments, "steps": ["fit"]})
    assert result["verdict"]["grade"] == "sound"
    assert holds(result["fit"]["parameters"]["kon"], KON, within=0.08)
    assert holds(result["fit"]["parameters"]["koff"], KOFF, within=0.2)
    assert words in message(result, code)
    assert_adds_up(result["fit"])


def test_errors_of_a_thermostat_widen_the_activation_energy():
    celsius, errors, data = np.array([5, 12, 19, 26, 33]), [0.3, -0.3, 0.2, -0.1, -0.35], []
    for number, kelvin in enumerate(celsius + errors + 273.15):
        rate = 10 * np.exp(-55_000 / 8.314462 * (1 / kelvin - 1 / 298.15))
        data.append(trace(0.2 + 0.5 * np.exp(-6 * TIMES), 6 * TIMES / rate, seed=number))
    experiments = [{"temperature_c": int(each)} for each in celsius]
    kinetics = {"mechanism": "A -> B", "temperature_law": "arrhenius"}
    fit = stopflow.analyze(data, {"kinetics": kinetics, "experiments": experiments})["fit"]
    assert holds(fit["parameters"]["Ea_k1"], 55, within=0.08)
    assert holds(fit["measurement"]["temperature_error_c"], 0.27)


def test_a_wrong_mechanism_is_not_rescued_by_faults():
    data, experiments = binding()
    result = stopflow.analyze(
        data, {"kinetics": {"mechanism": "E + L -> EL", "silent": ["L"]}, "experiments": experiments}
    )
    assert result["verdict"]["grade"] != "sound"


def test_constants_from_one_progress_curve_are_called_apparent():
    times = np.linspace(0.2, 60, 200)
    steps = [("E S", "ES", 10), ("ES", "E S", 100), ("ES", "E P", 40)]
    data = trace(0.01 * profiles(steps, {"E": 0.05, "S": 50}, times)["P"], times, noise=0.001)
    result = stopflow.analyze(data, {"experiments": [{"initial": {"E": 0.05, "S": 50}}]})
    assert holds(result["fit"]["parameters"]["Km"], 14, within=0.2)
    assert "apparent" in message(result, "apparent_constants")


def test_one_step_says_what_could_hide_in_it():
    result = stopflow.analyze(trace(0.5 * np.exp(-8 * TIMES) + 0.5 * np.exp(-10 * TIMES), noise=0.01))
    assert result["fit"]["model"] == "A -> B"
    assert any("two steps" in each for each in result["fit"]["not_included"])


def test_intervals_hold_the_truth_with_mixed_faults_and_stay_narrow():
    random = np.random.default_rng(11)
    designs = [imperfect.single_trace(random, fault) for fault in imperfect.TRACE_FAULTS for _ in range(8)]
    outcomes = [imperfect.analysed(design, {})["k1"] for design in designs]
    assert np.mean([each.held for each in outcomes]) >= 0.88
    assert np.median([each.half_width for each in outcomes]) < 0.05


def test_clean_traces_draw_no_fault():
    random = np.random.default_rng(12)
    outcomes = [imperfect.analysed(imperfect.single_trace(random, None), {})["k1"] for _ in range(30)]
    assert np.mean([each.held and not each.caution for each in outcomes]) >= 0.9
    assert np.median([each.half_width for each in outcomes]) < 0.025


@pytest.mark.parametrize(
    ("celsius", "documented"), [(16.5, 268.2), (18.5, 319.7), (20.5, 399.0), (24.5, 608.6)]
)
def test_the_thiocyanate_shots_give_their_documented_constants(real_data, celsius, documented):
    files = sorted((real_data / "iron-thiocyanate" / str(celsius)).iterdir())
    kinetics = {"mechanism": "Fe + SCN <-> FeSCN", "silent": ["Fe", "SCN"], "tied": {"k1r": "k1 / 116.145"}}
    experiments = [{"initial": {"Fe": 0.003, "SCN": 0.0015}}] * len(files)
    recipe = {"time_unit": "ms", "concentration_unit": "M", "kinetics": kinetics, "experiments": experiments}
    result = stopflow.analyze(files, recipe | {"steps": ["fit"]})
    assert result["fit"]["parameters"]["k1"]["value"] == pytest.approx(documented, rel=0.02)
    assert holds(result["fit"]["parameters"]["k1"], documented, within=0.1)
    assert result["verdict"]["grade"] == "sound"
