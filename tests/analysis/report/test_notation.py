import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.report.notation import PLAIN, TYPESET, listed
from analysis.report.recipe_text import as_toml
from analysis.schema.result.estimate import Estimate
from stopflow._inputs import load_recipe

TIMES = "\N{MULTIPLICATION SIGN}"


def estimate(value, low, high):
    return Estimate(
        value=value,
        low=low,
        high=high,
        standard_error=1.0,
        unit="",
        determined=high is not None,
        basis="linearised",
        method="linearised",
    )


def read_back(text):
    return float(text.replace(f" {TIMES} 10", "e").translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")))


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (1200, "1200"),
        (3803.75, "3800"),
        (999.7, "1000"),
        (-0.05, "-0.05"),
        (2.5e-7, f"2.5 {TIMES} 10⁻⁷"),
    ],
)
def test_numbers_have_three_digits_and_no_idle_zeros(value, text):
    assert TYPESET.number(value) == text


@settings(derandomize=True)
@given(st.floats(1e-12, 1e12), st.floats(1e-7, 0.9))
def test_the_report_and_the_terminal_show_the_same_digits(value, share):
    found = estimate(value, value * (1 - share), value * (1 + share))
    ours, theirs = (" to ".join(each.estimate(found)).split(" to ") for each in (TYPESET, PLAIN))
    assert float(theirs[0]) == pytest.approx(value, rel=share / 2)
    assert list(map(read_back, ours)) == list(map(float, theirs))


def test_what_is_not_determined_does_not_look_like_a_result():
    assert TYPESET.estimate(estimate(1234.5, 80.0, None)) == ("(1200)", "not determined: above 80")


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("1/s", "s⁻¹"),
        ("1/(uM s)", "µM⁻¹ s⁻¹"),
        ("1/(uM^2 s)", "µM⁻² s⁻¹"),
        ("J/(mol K)", "J mol⁻¹ K⁻¹"),
        ("uM/s", "µM s⁻¹"),
        ("1/(time unit)", "1/(time unit)"),
        ("1/(mg/mL s)", "1/(mg/mL s)"),
        ("unknown", ""),
        ("", ""),
    ],
)
def test_units_are_set_as_in_print(typed, shown):
    assert TYPESET.unit(typed) == shown


def test_long_lists_are_cut_short():
    assert [listed(list("abcdef")[:n]) for n in (1, 3, 6)] == ["a", "a, b and c", "a, b, c and 3 more"]


def test_the_recipe_shown_is_a_file_that_reads_back():
    recipe = {
        "kinetics": {"mechanism": 'A -> B"\n', "derived": {"half life": "0.693 / k1"}, "nonnegative": True},
        "time_range": [1e-05, 1e30],
        "resolution": {"fixed": [{"component": "é", "time_range": [0, 1]}]},
        "experiments": [{"initial": {"A'": 2.0}}, {}],
    }
    assert tomllib.loads(as_toml(recipe)) == recipe


def test_a_gap_in_a_known_spectrum_reads_back_as_a_gap(tmp_path):
    spectra = {"A": [0.5, None, 0.1], "B": [[400.0, None], [410.0, 0.2]]}
    recipe = {"kinetics": {"mechanism": "A -> B", "spectra": spectra}}
    (tmp_path / "recipe.toml").write_text(as_toml(recipe), encoding="utf-8")
    assert load_recipe(tmp_path / "recipe.toml").model_dump(mode="json", exclude_defaults=True) == recipe
