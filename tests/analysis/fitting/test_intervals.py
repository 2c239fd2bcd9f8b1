import re

import numpy as np
import pytest

import stopflow
from analysis.schema.errors import InputError
from analysis.schema.expressions import parse_expression, unit_text
from benchmarks import designs

CHAIN = {"steps": ["fit"], "kinetics": {"mechanism": "A -> B -> C"}}


def test_intervals_hold_the_truth_95_times_in_100():
    random, held = np.random.default_rng(6), []
    for case in range(150):
        scanned = case % 5 == 0
        rates = random.uniform([10, 1], [50, 5])
        chain = (
            designs.scanned_chain(random, rates) if scanned else designs.random_chain(random, 2, 60, 30, 1e-3)
        )
        found = stopflow.analyze(chain.data, CHAIN | {"effort": "quick"})["fit"]["parameters"].values()
        found = sorted(found, key=lambda parameter: -parameter["value"])
        held += [p["low"] <= rate <= p["high"] for p, rate in zip(found, chain.rates, strict=True)]
    assert 0.92 <= np.mean(held) <= 0.98


def test_profile_and_bootstrap_agree_with_the_straight_line_where_it_holds():
    data = designs.random_chain(np.random.default_rng(7), 2).data
    quick, thorough = (
        stopflow.analyze(data, CHAIN | {"effort": e})["fit"]["parameters"]["k1"]
        for e in ("quick", "thorough")
    )
    assert (quick["method"], thorough["method"]) == ("linearised", "profile")
    for ends in (thorough, thorough["bootstrap"]):
        assert ends["high"] - ends["low"] == pytest.approx(quick["high"] - quick["low"], rel=0.3)


@pytest.mark.parametrize(
    ("name", "kinetics", "rates", "amplitude"),
    [
        ("Misra1a", {"mechanism": "A -> B", "silent": ["A"]}, [2], ("B", 1)),
        ("BoxBOD", {"mechanism": "A -> B", "silent": ["A"]}, [2], ("B", 1)),
        ("MGH17", {"mechanism": "A -> B -> C"}, [4, 5], ("C", 1)),
        ("Lanczos3", {"mechanism": "A -> X; B -> X; C -> X", "silent": ["X"]}, [2, 4, 6], ("C", 1)),
    ],
)
def test_nist_s_certified_values_and_standard_errors(real_data, name, kinetics, rates, amplitude):
    text = (real_data / "nist" / f"{name}.dat").read_text()
    certified = {
        int(n): (float(v), float(e)) for n, v, e in re.findall(r"b(\d) =\s+\S+\s+\S+\s+(\S+)\s+(\S+)", text)
    }
    y, x = np.loadtxt(text.splitlines()[60:]).T
    fit = stopflow.analyze(designs.dataset(x, np.zeros(1), y[:, None]), {"kinetics": kinetics})["fit"]
    found = sorted((p["value"], p["standard_error"]) for p in fit["parameters"].values())
    assert np.array(found) == pytest.approx(np.array([certified[n] for n in rates]), rel=1e-4)
    species = next(one for one in fit["species"] if one["name"] == amplitude[0])
    assert (species["spectrum"][0], species["spectrum_sd"][0]) == pytest.approx(
        certified[amplitude[1]], rel=1e-4
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [("(a + b) / 2", 2.5), ("-a^2", -4), ("a ** -1", 0.5), ("a - b - 1e1", -11), ("sqrt(a * 8)", 4)],
)
def test_arithmetic_has_the_usual_precedence(text, value):
    assert parse_expression(text).value({"a": 2, "b": 3}) == value


def test_units_follow_the_arithmetic():
    units = {"k1": {"uM": -1, "s": -1}, "k2": {"s": -1}}
    assert unit_text(parse_expression("(k2 + k2) / k1").powers(units)) == "uM"
    assert unit_text(parse_expression("ln(2) / k2").powers(units)) == "s"
    assert unit_text(parse_expression("k1 + k2").powers(units)) == ""


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "a.real", "a +", "(a", "a b", "", "exp a", "1.2.3", "(" * 99 + "a" + ")" * 99],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(InputError):
        parse_expression(text)


def test_a_flat_valley_that_tilts_past_the_limit_by_chance_fixes_nothing():
    kinetics = {"mechanism": "E + S <-> ES; ES -> E + P", "silent": ["E", "ES"]}
    found = stopflow.analyze(stopflow.chromatograms.enzyme_study(seed=15), {"kinetics": kinetics})["fit"][
        "parameters"
    ]
    assert (found["k1"]["determined"], found["k1"]["high"]) == (False, None)
