import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit
from scipy.special import lambertw

from stopflow import kinetics

CONSTANTS = {"k1": 0.58, "k1r": 4.0, "k2": 0.29, "k2r": 0.1}


def exact(times, k1, k1r, k2, k2r, enzyme, substrate):
    """Substrate and complex, by SciPy."""

    def slopes(_, y):
        free, product = enzyme - y[1], substrate - y[0] - y[1]
        binding = k1 * free * y[0] - k1r * y[1]
        return [-binding, binding - k2 * y[1] + k2r * free * product]

    return solve_ivp(slopes, (0, times[-1]), [substrate, 0], "LSODA", times, rtol=1e-12, atol=1e-14).y


@pytest.mark.parametrize(
    ("k1r", "k2", "k2r"), [(0.5, 0.5, 0), (0.3, 0.7, 0.4), (1.0, 0.4, 1.0), (0.2, 1.5, 3.0), (0, 0.3, 0.5)]
)
def test_the_perturbation_solution_s_error_falls_as_mu_squared(k1r, k2, k2r):
    errors, ratios = [], np.array([0.2, 0.02, 0.01, 0.005])
    for mu in ratios:
        times = np.geomspace(1e-3, 40 / mu, 300)
        found = kinetics.perturbation_solution(
            times, {"k1": 1, "k1r": k1r, "k2": k2, "k2r": k2r}, {"E": mu, "S": 1}
        )
        s, bound = exact(times, 1, k1r, k2, k2r, mu, 1)
        errors.append([np.abs(found["S"] - s).max(), np.abs(found["ES"] - bound).max() / mu])
    powers = np.polyfit(np.log(ratios[1:]), np.log(errors[1:]), 1)[0]
    assert powers == pytest.approx([2, 2], abs=0.05)
    assert np.max(errors[0]) < 0.03


def test_too_much_enzyme_for_the_perturbation_solution_is_said():
    with pytest.warns(UserWarning, match="E0/S0 is 0.5"):
        kinetics.perturbation_solution([1], CONSTANTS, {"E": 1, "S": 2})


def test_the_integrated_law_is_lambert_s_w_and_does_not_overflow():
    times = np.linspace(0, 80, 30)
    found = kinetics.integrated_rate_law(times, 20, {"Vmax": 0.5, "Km": 7})
    assert found["S"].values == pytest.approx(7 * lambertw(20 / 7 * np.exp((20 - 0.5 * times) / 7)).real)
    saturated = kinetics.integrated_rate_law([0, 5e5, 2e6], 1e6, {"Vmax": 1, "Km": 1e-3})
    assert saturated["P"].values == pytest.approx([0, 5e5, 1e6])


@pytest.mark.parametrize("k2r", [0.1, 0.58, 6.0])
def test_the_reversible_law_is_the_limit_of_little_enzyme(k2r):
    times, enzyme = np.linspace(0, 3e6, 20), 1e-4
    forward, reverse = {"Vmax": 0.29 * enzyme, "Km": 4.29 / 0.58}, {"Vmax": 4 * enzyme, "Km": 4.29 / k2r}
    found = kinetics.integrated_rate_law(times, 50, forward, reverse)
    assert found["S"].values == pytest.approx(exact(times, 0.58, 4, 0.29, k2r, enzyme, 50)[0], abs=2e-4)


def test_the_validity_ratios_are_the_measured_rates_over_the_textbook_one():
    times = np.linspace(0, 4, 4001)
    found = kinetics.validity_ratios(times, CONSTANTS, {"E": 0.1, "S": 10})
    s, bound = exact(times, *CONSTANTS.values(), 0.1, 10)
    textbook = 0.29 * 0.1 * 10 / (10 + 4.29 / 0.58)
    for name, change in (("substrate", 10 - s), ("product", 10 - s - bound)):
        tangent, chord = found[f"{name}_tangent"].values, found[f"{name}_chord"].values
        assert tangent[1:-1] == pytest.approx(np.gradient(change, times)[1:-1] / textbook, abs=2e-3)
        assert chord[1:] == pytest.approx(change[1:] / times[1:] / textbook, abs=1e-5)
    # (1 + K) / lambda
    assert found["substrate_chord"][0] == pytest.approx((1 + 4.29 / 5.8) / (0.29 / 5.8))
    assert found["product_chord"][0] == 0


def test_initial_rates_are_fitted_as_by_scipy():
    substrate = np.geomspace(1, 50, 9)
    rates = 2 * substrate / (7 + substrate) + np.random.default_rng(0).normal(0, 0.03, 9)
    values, covariance = curve_fit(lambda s, v, k: v * s / (k + s), substrate, rates)
    found = kinetics.fit_initial_rates(substrate, rates)
    assert [found[k]["value"] for k in ("Vmax", "Km")] == pytest.approx(values, rel=1e-5)
    assert [found[k]["standard_error"] for k in ("Vmax", "Km")] == pytest.approx(
        np.diag(covariance) ** 0.5, 1e-3
    )


def test_rates_that_never_bend_leave_km_open():
    found = kinetics.fit_initial_rates([1, 2, 3, 4], [0.1, 0.2, 0.3, 0.4])
    assert not found["Km"]["determined"]
    assert found["Km"]["high"] is None


def test_forward_and_reverse_studies_give_all_four_constants_with_honest_intervals():
    random, held = np.random.default_rng(1), []
    for _ in range(150):
        studies = []
        for vmax, km in ((0.29 * 0.03, 4.29 / 0.58), (4 * 0.03, 4.29 / 0.1)):
            amounts = np.geomspace(0.2, 5, 8) * km
            rates = vmax * (amounts / (km + amounts) + random.normal(0, 0.01, 8))
            studies.append(kinetics.fit_initial_rates(amounts, rates))
        found = kinetics.enzyme_constants(0.03, *studies)
        held += [found[name]["low"] < value < found[name]["high"] for name, value in CONSTANTS.items()]
    assert 0.92 < np.mean(held) < 0.98
    plain = kinetics.enzyme_constants(1, {"Vmax": 0.29, "Km": 4.29 / 0.58}, {"Vmax": 4, "Km": 42.9})
    assert {name: plain[name]["value"] for name in CONSTANTS} == pytest.approx(CONSTANTS)
    assert plain["Keq"]["value"] == pytest.approx(0.58 * 0.29 / (4 * 0.1))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: kinetics.fit_initial_rates([1, 2, 3], [1, 2]), "one rate for each"),
        (lambda: kinetics.fit_initial_rates([1, 2, 3], [-1, -2, -2.5]), "above zero"),
        (lambda: kinetics.integrated_rate_law([-1], 1, {"Vmax": 1, "Km": 1}), "negative"),
        (lambda: kinetics.integrated_rate_law([1], 1, {"V": 1}), "Vmax"),
        (lambda: kinetics.validity_ratios([1], {"k1": 1, "k2": 1}, {"E": 1, "S": 1}), "no value for k1r"),
        (lambda: kinetics.validity_ratios([1], CONSTANTS, {"E": 1, "S": 1, "P": 1}), "names P"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
