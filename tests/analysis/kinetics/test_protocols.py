"""Aged syringes, named conditions, formulas for the signal, and a titration beside traces."""

import numpy as np
import pytest
import xarray as xr

import stopflow
from benchmarks.families import profiles
from tests.kinetic_samples import BINDING, KOFF, KON, TIMES, binding, codes, holds, trace


def after(steps, contents, age_s):
    """Half of each, as it is after mixing one to one."""
    return {name: amounts[0] / 2 for name, amounts in profiles(steps, contents, np.array([age_s])).items()}


def constants(data, **recipe):
    result = stopflow.analyze(data, {"steps": ["fit"]} | recipe)
    assert result["verdict"]["grade"] == "sound"
    return result["fit"]["parameters"]


def test_double_mixing_gives_the_steps_before_and_after_the_second_mix():
    steps, ages, times = (
        [("A", "B", 6), ("B", "C", 0.8), ("B Q", "D", 0.5)],
        (0.03, 0.1, 0.3, 1, 3),
        TIMES / 4,
    )
    runs = [profiles(steps, after(steps[:2], {"A": 10}, age) | {"Q": 150}, times) for age in ages]
    data = [trace(0.2 * run["D"], times, seed=n) for n, run in enumerate(runs)]
    experiments = [{"syringes": [{"A": 10}, {"Q": 300}], "age_s": [age, 0]} for age in ages]
    kinetics = {"mechanism": "A -> B -> C; B + Q -> D", "silent": ["A", "B", "C", "Q"]}
    found = constants(data, kinetics=kinetics, experiments=experiments)
    assert [found[name]["value"] for name in ("k1", "k2", "k3")] == pytest.approx([6, 0.8, 0.5], rel=0.02)


def test_displacement_starts_from_equilibrium():
    steps, chases = [("E L", "EL", 3), ("EL", "E L", 5), ("E X", "EX", 4)], (10, 30, 150)
    runs = [
        profiles(steps, after(steps[:2], {"E": 2, "L": 6}, 100) | {"X": chase}, 2 * TIMES) for chase in chases
    ]
    data = [trace(run["EL"], 2 * TIMES, seed=n) for n, run in enumerate(runs)]
    experiments = [
        {"syringes": [{"E": 2, "L": 6}, {"X": 2 * chase}], "age_s": "equilibrium"} for chase in chases
    ]
    kinetics = {"mechanism": "E + L <-> EL; E + X -> EX", "silent": ["E", "L", "X", "EX"], "fixed": {"k1": 3}}
    found = constants(data, kinetics=kinetics, experiments=experiments)
    assert holds(found["k1r"], 5, within=0.05)
    assert holds(found["k2"], 4, within=0.15)


def test_conformers_at_equilibrium_give_their_constants_and_name_the_twin():
    steps = [("C", "E", 15), ("E", "C", 45), ("E L", "EL", 4), ("EL", "E L", 1.5)]
    ligands, times = (6, 15, 40, 100, 200), np.geomspace(0.001, 2, 150)
    runs = [profiles(steps, {"C": 0.75, "E": 0.25, "L": ligand}, times) for ligand in ligands]
    data = [trace(1 - 0.5 * run["EL"], times, seed=n) for n, run in enumerate(runs)]
    experiments = [{"syringes": [{"C": 2}, {"L": 2 * ligand}], "age_s": "equilibrium"} for ligand in ligands]
    kinetics = {"mechanism": "C <-> E; E + L <-> EL", "silent": ["L"]}
    result = stopflow.analyze(data, {"kinetics": kinetics, "experiments": experiments, "steps": ["fit"]})
    found = result["fit"]["parameters"]
    assert [found[name]["value"] for name in ("k1", "k1r", "kon", "koff")] == pytest.approx(
        [15, 45, 4, 1.5], rel=0.06
    )
    assert (result["fit"]["family"], "twin_mechanism" in codes(result)) == ("conformational_selection", True)


def with_rates(rates):
    return [
        trace(0.3 + 0.4 * np.exp(-6 * TIMES[::3]), 6 * TIMES[::3] / rate, seed=n)
        for n, rate in enumerate(rates)
    ]


def test_a_chevron_is_fitted_to_the_traces():
    urea = np.linspace(0.5, 7.5, 9)
    data = with_rates(150 * np.exp(-1.6 * urea) + 0.02 * np.exp(0.8 * urea))
    kinetics = {
        "mechanism": "A -> B",
        "tied": {"k1": "kf * exp(-mf * urea) + ku * exp(mu * urea)"},
        "start": {"kf": 50, "mf": 1, "ku": 0.1, "mu": 0.5},
        "derived": {"midpoint": "ln(kf / ku) / (mf + mu)"},
    }
    found = constants(data, kinetics=kinetics, experiments=[{"conditions": {"urea": each}} for each in urea])
    assert [found[name]["value"] for name in ("kf", "mf", "ku", "mu")] == pytest.approx(
        [150, 1.6, 0.02, 0.8], rel=0.05
    )
    assert holds(found["midpoint"], np.log(7500) / 2.4, within=0.02)
    assert found["k1_1"]["value"] == pytest.approx(150 * np.exp(-0.8), rel=0.02)


def test_a_ph_profile_gives_its_pka():
    ph = np.linspace(5, 9, 7)
    kinetics = {
        "mechanism": "A -> B",
        "tied": {"k1": "kmax / (1 + 10^(pKa - pH))"},
        "start": {"kmax": 10, "pKa": 6},
    }
    experiments = [{"conditions": {"pH": each}} for each in ph]
    found = constants(with_rates(30 / (1 + 10 ** (6.8 - ph))), kinetics=kinetics, experiments=experiments)
    assert holds(found["pKa"], 6.8, within=0.005)
    assert holds(found["kmax"], 30, within=0.03)


def test_an_isotope_effect_is_a_ratio_of_two_runs():
    kinetics = {"mechanism": "A -> B", "per_run": ["k1"], "derived": {"KIE": "k1_1 / k1_2"}}
    assert holds(constants(with_rates([35, 7]), kinetics=kinetics)["KIE"], 5, within=0.05)


def test_a_signal_formula_allows_for_an_inner_filter():
    data, experiments = binding(gains=10 ** (-0.0005 * np.array([8, 16, 32, 64, 100, 150])))
    kinetics = {
        "mechanism": "E + L <-> EL",
        "signal": "a * (E + b * EL) * 10^(-c * L_0)",
        "start": {"a": 100, "b": 1, "c": 0},
    }
    found = constants(data, kinetics=kinetics, experiments=experiments)
    assert [found[name]["value"] for name in ("a", "b", "c", "k1")] == pytest.approx(
        [2, 0.55, 0.0005, KON], rel=0.02
    )


def test_a_titration_is_fitted_with_the_traces():
    data, experiments = binding(offsets=[0, 0.02, 0, -0.02, 0.01, 0], gains=[1, 1.03, 0.97, 1, 1.02, 1])
    ligands = np.geomspace(0.3, 100, 16)
    total = 0.5 + ligands + KOFF / KON
    bound = (total - np.sqrt(total**2 - 2 * ligands)) / 2
    signal = 4 - 3 * bound + np.random.default_rng(1).normal(0, 0.002, 16)
    titration = xr.Dataset({"data": (("step", "spectral"), signal[:, None])}, {"spectral": [340.0]})
    alone = constants(data, kinetics=BINDING, experiments=experiments)["Kd"]
    steps = {"initial": {"E": 0.5, "L": list(ligands)}}
    together = constants([*data, titration], kinetics=BINDING, experiments=[*experiments, steps])["Kd"]
    assert holds(together, KOFF / KON)
    assert together["standard_error"] < alone["standard_error"] / 2

    # A titration that is far noisier than the traces is weighted so, and pulls nothing out of place.
    titration["data"] += np.random.default_rng(2).normal(0, 0.05, (16, 1))
    recipe = {"kinetics": BINDING, "experiments": [*experiments, steps], "steps": ["fit"]}
    noisy = stopflow.analyze([*data, titration], recipe)["fit"]
    assert holds(noisy["parameters"]["Kd"], KOFF / KON)
    assert noisy["reduced_chi2"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("kinetics", "experiment", "words"),
    [
        ({"tied": {"k1": "a * urea"}, "start": {"a": 1}}, {}, "names urea"),
        ({"signal": "g * A"}, {}, "names g"),
        ({"derived": {"ratio": "k1_1 / k1_2"}}, {}, "names k1_1"),
        ({}, {"initial": {"A": [1, 2]}}, "must be one number"),
    ],
)
def test_a_formula_or_a_list_that_cannot_hold_is_refused(kinetics, experiment, words):
    with pytest.raises(ValueError, match=words):
        stopflow.analyze(
            with_rates([5]), {"kinetics": {"mechanism": "A -> B"} | kinetics, "experiments": [experiment]}
        )
