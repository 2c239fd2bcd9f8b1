"""The measurement model's curves and slopes, and the terms that a recipe gives."""

import numpy as np
import pytest

import stopflow
from analysis.kinetics.model import KineticModel
from analysis.measurement.filter import filtered
from analysis.measurement.model import Measurement
from analysis.measurement.terms import Term
from analysis.preprocess.experiment import Experiment
from analysis.schema.recipe.conditions import Conditions
from analysis.schema.recipe.kinetics import KineticsSettings
from benchmarks.families import profiles
from tests.budgets import assert_adds_up, largest_source
from tests.kinetic_samples import BINDING, KOFF, KON, TIMES, binding, codes, holds, trace

DECAY = 0.4 + 0.5 * np.exp(-9 * TIMES)
ONE_STEP = {"mechanism": "A -> B"}
SECOND_ORDER = {
    "kinetics": {"mechanism": "A + B -> C", "silent": ["B"]},
    "experiments": [{"initial": {"A": 5, "B": 5}}],
}


def test_the_filter_follows_its_closed_form():
    times = np.linspace(0, 0.1, 2001)
    seen = filtered(times[None], np.exp(-60 * times)[None, :, None], 0.004)[0, :, 0]
    assert seen == pytest.approx((np.exp(-60 * times) - 0.24 * np.exp(-times / 0.004)) / 0.76, abs=1e-5)


@pytest.mark.parametrize(
    "kinetics",
    [
        {"mechanism": "E + L <-> EL", "temperature_law": "eyring"},
        {
            "mechanism": "E + L <-> EL",
            "tied": {"k1r": "a * exp(m * temperature_c)"},
            "start": {"a": 3, "m": 0.05},
        },
        {
            "mechanism": "E + L <-> EL",
            "signal": "g * (E + 0.5 * EL) * 10^(-f * L)",
            "start": {"g": 1, "f": 0.01},
        },
    ],
)
def test_every_slope_agrees_with_differences(kinetics):
    given = [
        Conditions(syringes=[{"E": 2, "L": 1}, {"L": ligand}], age_s=[age, 0], temperature_c=celsius)
        for ligand, age, celsius in ((10, 0.1, 10), (30, "equilibrium", 30))
    ]
    experiments = [Experiment.at_times(np.linspace(0.004, 0.2, 400), each) for each in given]
    model = KineticModel(
        KineticsSettings(**kinetics), experiments, [each.concentrations for each in given], "uM", 1e-10
    )
    terms = [
        Term("time_zero", (0, 1)),
        Term("scale", (1,), 1.0),
        Term("bleaching", (0, 1)),
        Term("filter", (0,), 0.005),
    ]
    terms += [Term("offset", (0,), 0.1, 0.05), Term("concentration", (1,), 1.0, 0.03, "L")]
    terms += [Term("temperature", (0,), 0.0, 0.2)] * (("temperature", "") in model.uncertain_in_loading)
    model = model.measured_by(Measurement(experiments, tuple(terms)))
    x = np.linspace(0.9, -0.05, len(model.parameters))
    x[-len(terms) :] = 0.01
    _, slopes = model.profiles(x, False)
    for slope, step in zip(slopes, 1e-4 * np.eye(len(x)), strict=True):
        difference = (model.profiles(x + step, False)[0] - model.profiles(x - step, False)[0]) / 2e-4
        assert slope == pytest.approx(difference, abs=0.004 * np.abs(difference).max())


def late_second_order(late_s):
    amounts = profiles([("A B", "C", 8.0)], {"A": 5, "B": 5}, TIMES + late_s)
    return trace(0.1 * amounts["A"], noise=0.001)


def test_a_known_dead_time_gives_the_true_constant_and_its_error_widens_the_interval():
    data = late_second_order(0.004)
    exact = stopflow.analyze(data, SECOND_ORDER | {"measurement": {"time_zero_s": -0.004}})
    assert holds(exact["fit"]["parameters"]["k1"], 8, within=0.02)
    assert "rests_on_time_zero" not in codes(exact)

    unsure = stopflow.analyze(
        data, SECOND_ORDER | {"measurement": {"time_zero_s": {"value": -0.003, "sd": 0.001}}}
    )["fit"]
    assert holds(unsure["parameters"]["k1"], 8, within=0.1)
    assert largest_source(unsure["parameters"]["k1"]) == "time_zero"
    assert unsure["measurement"]["time_zero_s"]["origin"] == "given"
    assert_adds_up(unsure)


def test_one_second_order_curve_says_that_it_cannot_show_time_zero():
    result = stopflow.analyze(late_second_order(0.004), SECOND_ORDER)
    assert "rests_on_time_zero" in codes(result)
    assert {"time zero", "the stock concentration of A"} <= set(result["fit"]["not_included"])
    assert "time_zero_s" not in result["fit"]["measurement"]


def test_times_that_start_late_are_not_moved_while_the_reaction_still_runs():
    times = np.linspace(300, 400, 60)
    data = trace(0.1 * profiles([("A B", "C", 0.002)], {"A": 5, "B": 5}, times)["A"], times, noise=1e-5)
    result = stopflow.analyze(data, SECOND_ORDER)
    assert result["fit"]["parameters"]["k1"]["value"] == pytest.approx(0.002, rel=0.05)
    assert "time_origin" not in codes(result)


@pytest.mark.parametrize(
    ("measurement", "signal", "key", "truth"),
    [
        ({"drift": "linear"}, DECAY + 0.02 * TIMES, "drift", 0.02),
        ({"drift": 0.02}, DECAY + 0.02 * TIMES, "drift", 0.02),
        ({"drift": {"value": 0.018, "sd": 0.003}}, DECAY + 0.02 * TIMES, "drift", 0.02),
        ({"drift": "bleaching"}, DECAY * np.exp(-0.05 * TIMES), "drift", 0.05),
        (
            {"filter_s": "fit"},
            0.4 + 0.5 * (np.exp(-9 * TIMES) - 0.18 * np.exp(-50 * TIMES)) / 0.82,
            "filter_s",
            0.02,
        ),
        (
            {"filter_s": 0.02},
            0.4 + 0.5 * (np.exp(-9 * TIMES) - 0.18 * np.exp(-50 * TIMES)) / 0.82,
            "filter_s",
            0.02,
        ),
    ],
)
def test_a_term_can_be_known_or_fitted(measurement, signal, key, truth):
    fit = stopflow.analyze(trace(signal), {"kinetics": ONE_STEP, "measurement": measurement})["fit"]
    assert holds(fit["parameters"]["k1"], 9, within=0.03)
    assert fit["measurement"][key]["value"] == pytest.approx(truth, rel=0.1)
    assert fit["measurement"][key]["origin"] == "given"
    assert fit["reduced_chi2"] == pytest.approx(1, abs=0.15)


def test_offsets_and_scales_for_each_run_leave_the_first_as_the_reference():
    gains, offsets = [1, 1.05, 0.9, 1, 1.1, 1], [0, 0.02, -0.03, 0, 0.01, 0.04]
    data, experiments = binding(gains=gains, offsets=offsets)
    measurement = {"offset": "per_run", "scale": "per_run", "concentration_error": 0}
    fit = stopflow.analyze(
        data, {"kinetics": BINDING, "experiments": experiments, "measurement": measurement}
    )["fit"]
    assert holds(fit["parameters"]["k1"], KON, within=0.03)
    first, *others = fit["measurement"]["scale"]["per_run"]
    assert first is None
    assert [each["value"] for each in others] == pytest.approx(gains[1:], abs=0.025)


def test_a_stated_error_of_concentration_enters_the_budget():
    data, experiments = binding()
    recipe = {"kinetics": BINDING, "experiments": experiments}
    plain = stopflow.analyze(data, recipe)["fit"]["parameters"]
    fit = stopflow.analyze(data, recipe | {"measurement": {"concentration_error": 0.05}})["fit"]
    assert largest_source(fit["parameters"]["k1"]) == "concentrations"
    assert fit["parameters"]["k1"]["standard_error"] / KON == pytest.approx(0.05 / np.sqrt(6), rel=0.4)
    assert holds(plain["k1"], KON, within=0.025)
    assert holds(fit["parameters"]["k1r"], KOFF)
    assert_adds_up(fit)


def test_an_offset_may_be_negative_beside_spectra_that_may_not():
    kinetics = {"mechanism": "A -> B", "silent": ["B"], "nonnegative": True}
    fit = stopflow.analyze(trace(DECAY - 0.42), {"kinetics": kinetics, "measurement": {"offset": "fit"}})[
        "fit"
    ]
    assert holds(fit["measurement"]["offset"], -0.02, within=0.1)
    assert holds(fit["parameters"]["k1"], 9, within=0.03)
