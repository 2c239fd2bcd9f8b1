"""Every interval, derived ones included, and the covariance come from one sum of named errors."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

import stopflow
from analysis.schema.errors import InputError
from analysis.schema.expressions import parse_expression
from benchmarks import designs
from tests.budgets import assert_adds_up

TIMES = np.linspace(0.005, 1.5, 300)
ONE_STEP = {"mechanism": "A -> B", "derived": {"half_life": "ln(2) / k1"}}
# So that no fault of the measurement enters these budgets.
IDEAL = {"drift": "none", "filter_s": 0}


def trace(random, rate, noise=0.002):
    signal = 0.2 + 0.5 * np.exp(-rate * TIMES) + random.normal(0, noise, len(TIMES))
    return designs.dataset(TIMES, np.array([450.0]), signal[:, None])


def repeats(random, rate, count, scatter=0.03):
    return [trace(random, rate * np.exp(random.normal(0, scatter))) for _ in range(count)]


def fit(data, **recipe):
    return stopflow.analyze(data, {"steps": ["fit"], "kinetics": ONE_STEP, "measurement": IDEAL} | recipe)[
        "fit"
    ]


def half_width(estimate):
    return np.log(estimate["high"] / estimate["low"]) / 2


def by_scipy(shots):
    """The half width, in the logarithm, of the t interval of the mean of separate fits."""
    rates = [
        curve_fit(lambda t, a, b, k: a + b * np.exp(-k * t), TIMES, shot["data"][:, 0], (0, 1, 4))[0][2]
        for shot in shots
    ]
    return stats.t.ppf(0.975, len(rates) - 1) * stats.sem(np.log(rates))


@pytest.mark.parametrize("averaged", [False, True])
def test_scatter_between_repeats_reaches_the_rate_its_half_life_and_the_covariance(averaged):
    shots = repeats(np.random.default_rng(1), 4.0, 7)
    found = fit(shots, repeats=averaged)
    rate, half_life = found["parameters"]["k1"], found["parameters"]["half_life"]
    assert half_width(rate) == pytest.approx(by_scipy(shots), rel=0.1)
    assert half_width(half_life) == pytest.approx(half_width(rate))
    assert max(rate["budget"], key=rate["budget"].get) == "shot_scatter"
    assert_adds_up(found)


def test_a_second_temperature_keeps_the_scatter_and_a_lone_shot_borrows_it():
    random = np.random.default_rng(2)
    cold, warm, lone = repeats(random, 3.0, 6), repeats(random, 7.0, 6), repeats(random, 12.0, 1)
    celsius = [10] * 6 + [20] * 6 + [30]
    found = fit(cold + warm + lone, experiments=[{"temperature_c": each} for each in celsius])
    assert half_width(found["parameters"]["k1_10C"]) == pytest.approx(by_scipy(cold), rel=0.1)
    assert half_width(found["parameters"]["k1_20C"]) == pytest.approx(by_scipy(warm), rel=0.1)
    alone = found["parameters"]["k1_30C"]
    assert alone["standard_error"] / alone["value"] == pytest.approx(0.03, rel=0.6)
    assert_adds_up(found)


def test_intervals_of_scattered_repeats_hold_the_truth():
    random = np.random.default_rng(3)
    found = [fit(repeats(random, 4.0, 4), effort="quick")["parameters"]["k1"] for _ in range(100)]
    assert sum(each["low"] <= 4 <= each["high"] for each in found) >= 90


def test_repeats_that_agree_within_their_noise_have_only_noise_in_their_budget():
    random = np.random.default_rng(4)
    budgets = [
        fit(repeats(random, 4.0, 4, 0.0), effort="quick")["parameters"]["k1"]["budget"] for _ in range(40)
    ]
    assert sum(list(budget) == ["noise"] for budget in budgets) >= 34


@pytest.mark.parametrize("formula", ["ln(k1)", "-ln(k1)", "k1 - 1", "log10(1 / k1)"])
def test_a_free_energy_near_zero_gets_an_ordinary_interval(formula):
    kinetics = {"mechanism": "A -> B", "derived": {"near_zero": formula}}
    found = fit(trace(np.random.default_rng(5), 1.0002), kinetics=kinetics)["parameters"]
    ends = sorted(parse_expression(formula).value({"k1": found["k1"][end]}) for end in ("low", "high"))
    assert found["near_zero"]["determined"]
    assert [found["near_zero"]["low"], found["near_zero"]["high"]] == pytest.approx(ends, abs=2e-4)


@pytest.mark.parametrize(
    ("formula", "positive"),
    [("ln(2) / k", True), ("(k + k) / k^2", True), ("10^pK", True), ("exp(-pK)", True), ("k - -k", True),
     ("ln(0.5) * k", False), ("k - k", False), ("ln(k)", False), ("pK + k", False), ("-k", False)],
)  # fmt: skip
def test_the_form_of_a_formula_says_whether_it_is_positive(formula, positive):
    assert parse_expression(formula).is_positive({"k"}) is positive


def test_log_is_refused_as_it_could_mean_either_logarithm():
    with pytest.raises(InputError, match="write ln for the natural one, or log10"):
        stopflow.analyze(
            trace(np.random.default_rng(0), 4), {"kinetics": ONE_STEP | {"derived": {"pK": "-log(k1)"}}}
        )


def test_a_wrong_mechanism_is_not_sound_and_the_right_one_draws_no_warning():
    data = designs.random_chain(np.random.default_rng(7), 2).data
    right, wrong = (
        stopflow.analyze(data, {"kinetics": {"mechanism": text}}) for text in ("A -> B -> C", "A -> B")
    )
    assert (right["verdict"]["grade"], right["warnings"]) == ("sound", [])
    assert wrong["verdict"]["grade"] != "sound"
    assert {"misfit": "serious"}.items() <= {
        each["code"]: each["level"] for each in wrong["warnings"]
    }.items()


@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize("celsius", [16.5, 18.5, 20.5, 24.5])
def test_the_thiocyanate_repeats_are_sound_with_budgets_that_add_up(real_data, celsius, averaged):
    files = sorted((real_data / "iron-thiocyanate" / str(celsius)).iterdir())
    result = stopflow.analyze(files, {"time_unit": "ms", "repeats": averaged})
    assert (result["verdict"]["grade"], result["fit"]["model"]) == ("sound", "A -> B")
    assert {warning["level"] for warning in result["warnings"]} <= {"note"}
    shots = result["fit"]["repeats"]["k1"]["values"]
    from_shots = stats.t.ppf(0.975, len(shots) - 1) * stats.sem(np.log(shots))
    assert half_width(result["fit"]["parameters"]["k1"]) > 0.9 * from_shots
    assert half_width(fit(files, time_unit="ms", repeats=averaged)["parameters"]["k1"]) < 0.06
    assert_adds_up(result["fit"])
