import numpy as np
import pytest
from scipy.constants import R
from scipy.integrate import solve_ivp

import stopflow
from benchmarks import designs

TIMES, WAVELENGTHS = np.linspace(0.005, 5, 150), np.linspace(300, 600, 40)
SPECTRA = np.array([designs.band(WAVELENGTHS, center, 80) for center in (370, 530, 450, 320)])
CHAIN = {"mechanism": "A -> B -> C"}


def measured(profiles, spectra=SPECTRA, seed=0):
    data = profiles @ spectra[: profiles.shape[1]]
    return designs.dataset(
        TIMES, WAVELENGTHS, data + np.random.default_rng(seed).normal(0, 0.002, data.shape)
    )


def chain(*rates, seed=0):
    return measured(designs.chain_profiles(rates, TIMES), seed=seed)


def solved(slopes, initial):
    return solve_ivp(
        lambda _, c: slopes(c), (0, 5), initial, "LSODA", t_eval=TIMES, rtol=1e-9, atol=1e-12
    ).y.T


def fit(data, kinetics=None, **recipe):
    result = stopflow.analyze(data, {"steps": ["fit"], "kinetics": kinetics or {}, **recipe})
    values = {name: parameter["value"] for name, parameter in result["fit"]["parameters"].items()}
    return result["fit"], values, {warning["code"] for warning in result["warnings"]}


@pytest.mark.parametrize("rates", [(3,), (8, 1), (20, 4, 0.8)])
def test_a_chain_is_found_unaided_with_its_spectra(rates):
    data = chain(*rates)
    found, values, warnings = fit(data)
    assert found["model"] == " -> ".join("ABCD"[: len(rates) + 1])
    assert list(values.values()) == pytest.approx(rates, rel=0.02)
    assert np.array([one["spectrum"] for one in found["species"]]) == pytest.approx(
        SPECTRA[: len(rates) + 1], abs=0.015
    )
    rebuilt = sum(np.outer(one["profiles"][0], one["spectrum"]) for one in found["species"])
    assert np.std(rebuilt - data["data"].values) == pytest.approx(0.002, rel=0.05)
    assert not warnings
    scores = [candidate["score"] for candidate in found["candidates"]]
    assert scores == sorted(scores)


def test_when_the_first_step_is_the_slower_both_orders_are_given():
    found, values, warnings = fit(chain(1, 8))
    assert values == pytest.approx({"k1": 1, "k2": 8}, rel=0.03)
    assert warnings == {"rate_order"}
    assert found["alternatives"][0]["values"] == pytest.approx({"k1": 8, "k2": 1}, rel=0.03)


def test_a_start_in_the_swapped_order_still_ends_in_the_physical_one():
    _, values, warnings = fit(chain(8, 1), CHAIN | {"start": {"k1": 1, "k2": 8}}, effort="quick")
    assert values == pytest.approx({"k1": 8, "k2": 1}, rel=0.01)
    assert not warnings


def test_equal_rates_have_closed_intervals():
    found, _, _ = fit(chain(2, 2), CHAIN)
    assert all(p["determined"] and 1.8 < p["low"] < 2 < p["high"] < 2.2 for p in found["parameters"].values())


def test_two_rates_are_found_where_only_the_intermediate_absorbs():
    found, values, _ = fit(measured(designs.chain_profiles([8, 1], TIMES)[:, 1:2]))
    assert (found["model"], sorted(values.values())) == ("A -> B -> C", pytest.approx([1, 8], rel=0.01))


@pytest.mark.parametrize("effort", ["quick", "normal"])
@pytest.mark.parametrize("start", [{"k1": 800, "k2": 100}, {"k1": 0.08, "k2": 0.01}])
def test_a_start_a_hundred_times_off_converges(start, effort):
    assert fit(chain(8, 1), CHAIN | {"start": start}, effort=effort)[1] == pytest.approx(
        {"k1": 8, "k2": 1}, rel=0.01
    )


def test_a_fit_that_runs_out_of_time_gives_its_best_point_and_no_interval():
    found, _, warnings = fit(chain(8, 1), CHAIN | {"start": {"k1": 80, "k2": 0.1}}, time_limit_s=1e-6)
    assert (found["converged"], found["stopped"]) == (False, "time limit")
    assert not any(p["determined"] or p["low"] for p in found["parameters"].values())
    assert "not_converged" in warnings


@pytest.mark.parametrize(
    ("model", "profiles", "expected"),
    [
        ("2 A -> B", lambda: solved(lambda c: np.array([-2, 1]) * 1.5 * c[0] ** 2, [1, 0]), {"k1": 1.5}),
        (
            "A + B -> C",
            lambda: solved(lambda c: np.array([-1, 1]) * c[0] * (c[0] + 0.6), [1, 0]),
            {"k1": 1, "B_0": 1.6},
        ),
        (
            "E + S <-> ES; ES -> E + P",
            lambda: solved(lambda c: np.array([-1, 1]) * c[0] / (0.4 + 2 * c[0]), [1, 0]),
            {"Km": 0.2},
        ),
    ],
)
def test_steps_of_higher_order_are_recognised(model, profiles, expected):
    found, values, warnings = fit(measured(profiles()))
    assert found["model"] == model
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=0.03)
    assert "no_concentrations" in warnings


def test_mechanisms_that_the_data_cannot_tell_apart_are_grouped_behind_the_simplest():
    found, _, _ = fit(chain(8, 1))
    alike = [candidate["model"] for candidate in found["candidates"] if candidate["group"] == 1]
    assert alike[:3] == ["A -> B -> C", "A -> C; B -> C", "A <-> B -> C"]


def test_a_reversible_step_alone_fixes_only_the_sum_of_its_constants():
    found, _, warnings = fit(chain(2), {"mechanism": "A <-> B"})
    assert not any(parameter["determined"] for parameter in found["parameters"].values())
    assert found["determined_combinations"]["k1 + k1r"]["value"] == pytest.approx(2, rel=0.005)
    assert "not_determined" in warnings


def test_syringes_give_the_concentrations_and_tied_spectra_are_named():
    data = measured(solved(lambda c: np.array([-1, -1, 1]) * 0.1 * c[0] * c[1], [10, 16, 0]), SPECTRA / 20)
    conditions = [{"syringes": [{"A": 30}, {"B": 24}], "mixing_ratio": [1, 2]}]
    found, values, warnings = fit(data, {"mechanism": "A + B -> C"}, experiments=conditions)
    assert (values["k1"], found["parameters"]["k1"]["unit"]) == (pytest.approx(0.1, rel=0.01), "1/(uM s)")
    assert "spectra_not_determined" in warnings
    found, _, warnings = fit(
        data, {"mechanism": "A + B -> C", "spectra": {"B": SPECTRA[1] / 20}}, experiments=conditions
    )
    assert found["species"][2]["spectrum"] == pytest.approx(SPECTRA[2] / 20, abs=3e-4)
    assert not warnings


def test_constants_can_be_fixed_tied_and_derived():
    found, values, _ = fit(
        chain(8, 1), CHAIN | {"tied": {"k1": "8 * k2"}, "derived": {"half_life": "ln(2) / k2"}}
    )
    assert values == pytest.approx({"k2": 1, "k1": 8, "half_life": np.log(2)}, rel=0.003)
    assert found["parameters"]["half_life"]["low"] == pytest.approx(
        np.log(2) / found["parameters"]["k2"]["high"]
    )
    assert fit(chain(8, 1), CHAIN | {"fixed": {"k1": 8.1}})[1]["k1"] == 8.1


def test_spectra_can_be_held_above_zero():
    assert min(min(one["spectrum"]) for one in fit(chain(8, 1), CHAIN)[0]["species"]) < 0
    assert (
        min(min(one["spectrum"]) for one in fit(chain(8, 1), CHAIN | {"nonnegative": True})[0]["species"])
        == 0
    )


def test_an_unmodelled_component_leaves_the_rates_alone():
    data = measured(np.column_stack([designs.chain_profiles([8, 1], TIMES), 0.5 * np.sin(2 * TIMES) ** 2]))
    assert "misfit" in fit(data, CHAIN)[2]
    found, values, _ = fit(data, CHAIN | {"unmodelled": 1})
    assert values == pytest.approx({"k1": 8, "k2": 1}, rel=0.01)
    assert found["species"][3]["profiles"][0] == pytest.approx(np.sin(2 * TIMES) ** 2, abs=0.05)


def at_temperatures(law):
    celsius = np.array([10, 20, 30, 40])
    rates = 2 * np.exp(-60e3 / R * (1 / (celsius + 273.15) - 1 / 298.15))
    datasets = [chain(rate, seed=seed) for seed, rate in enumerate(rates)]
    conditions = [{"temperature_c": each, "initial": {"A": 1}} for each in celsius]
    return fit(datasets, {"mechanism": "A -> B", "temperature_law": law}, experiments=conditions)


def test_arrhenius_and_eyring_agree_between_separate_fits_and_one_global_fit():
    apart = at_temperatures(None)[0]["temperature_dependence"]["k1"]
    arrhenius, eyring = at_temperatures("arrhenius")[1], at_temperatures("eyring")[1]
    assert [apart["Ea"]["value"], arrhenius["Ea_k1"]] == pytest.approx([60, 60], abs=0.2)
    assert arrhenius["k1"] == pytest.approx(2, rel=0.003)
    assert [apart["dH"]["value"], eyring["dH_k1"]] == pytest.approx([60 - R * 0.298] * 2, abs=0.2)
    entropy = R * np.log(2 / 6.2124e12) + (60e3 - R * 298.15) / 298.15
    assert [apart["dS"]["value"], eyring["dS_k1"]] == pytest.approx([entropy] * 2, abs=0.7)


def test_a_concentration_series_gives_the_on_and_off_rates_both_ways():
    amounts = [50, 100, 200, 400]
    binding = lambda c: np.array([-1, -1, 1]) * (0.02 * c[0] * c[1] - 1.5 * c[2])  # noqa: E731
    datasets = [measured(solved(binding, [1, ligand, 0])[:, [0, 2]], seed=ligand) for ligand in amounts]
    found, values, _ = fit(datasets, experiments=[{"initial": {"P": 1, "L": ligand}} for ligand in amounts])
    assert values == pytest.approx({"k1": 0.02, "k1r": 1.5, "kon": 0.02, "koff": 1.5, "Kd": 75}, rel=0.01)
    line = found["observed_rates"]["k1"]
    assert (line["slope"]["value"], line["intercept"]["value"]) == pytest.approx((0.02, 1.5), rel=0.02)


def test_a_constant_can_be_each_run_s_own():
    _, values, _ = fit(
        [chain(8, 1), chain(5, 1, seed=1)],
        CHAIN | {"per_run": ["k1"]},
        experiments=[{"initial": {"A": 1}}] * 2,
    )
    assert values == pytest.approx({"k1_1": 8, "k1_2": 5, "k2": 1}, rel=0.01)


def test_repeats_are_averaged_without_the_odd_one_and_their_scatter_sets_the_interval():
    rates = [2.0, 2.1, 1.9, 2.05, 1.95]
    found, values, warnings = fit(
        [chain(rate, seed=seed) for seed, rate in enumerate([*rates, 4.0])], repeats=True
    )
    assert found["repeats"]["k1"]["values"] == pytest.approx(rates, rel=0.005)
    assert found["parameters"]["k1"]["high"] - values["k1"] == pytest.approx(
        2.776 * np.std(rates, ddof=1) / 5**0.5, rel=0.1
    )
    assert {"outlier_shot", "shot_scatter"} <= warnings


@pytest.mark.parametrize("effort", ["quick", "normal"])
def test_the_enzyme_design_gives_km_and_not_the_binding_constants(effort):
    random, errors = np.random.default_rng(5), []
    for _ in range(8):
        datasets, recipe = designs.enzyme_design(random)
        result = stopflow.analyze(datasets, recipe | {"steps": ["fit"], "effort": effort})
        found = result["fit"]["parameters"]
        errors.append(abs(found["Km"]["value"] / designs.ENZYME_KM - 1))
        assert [found[name]["determined"] for name in ("k1", "k1r", "k2", "Km")] == [False, False, True, True]
        assert result["noise"]["levels"] == pytest.approx(
            [0.01 * each["data"].values.max() for each in datasets], rel=0.2
        )
    assert np.median(errors) < 0.015


def test_averaging_shots_with_different_scan_phases_does_not_blunt_a_fast_step(bench):
    result = stopflow.analyze(
        [bench.shot("two-step", 2) for _ in range(3)], {"steps": ["fit"], "repeats": True}
    )
    assert result["rank"]["m"] == 3
    assert result["fit"]["parameters"]["k1"]["value"] == pytest.approx(12, rel=0.003)
    assert max(result["fit"]["species"][0]["spectrum"]) == pytest.approx(0.701, rel=0.005)


def test_a_catalyst_may_turn_over_far_faster_than_the_first_point():
    left = np.maximum(1 - TIMES / 8, 0)
    conditions = [{"initial": {"E": 1e-6, "S": 1}}]
    kinetics = {"mechanism": "E + S^0 -> E + P", "silent": ["E", "P"]}
    assert fit(measured(left[:, None]), kinetics, experiments=conditions)[1]["k1"] == pytest.approx(
        1e6 / 8, rel=0.01
    )


def test_the_bend_of_an_extrapolated_calibration_is_not_taken_for_a_step(bench):
    strong = bench.simulator.sample_type(
        mechanism="A -> B",
        rates={"k1": 3},
        initial={"A": 45},
        bands={"A": [{"center_nm": 440, "fwhm_nm": 70, "epsilon": 35400}]},
    )
    for _ in range(3):
        _, values, warnings = fit(bench.shot(strong, 1.2, wavelength_nm=440))
        assert values == pytest.approx({"k1": 3}, rel=0.005)
        assert "beyond_calibration" in warnings
