from pathlib import Path

import numpy as np
import pytest
from scipy.stats import linregress

from stopflow import kinetics


def test_curves_match_their_closed_forms():
    chain = kinetics.simulate("A -> B -> C", {"k1": 12, "k2": 1.5}, {"A": 20})
    times = chain["time"].values
    assert chain["B"].values == pytest.approx(20 * 12 / 10.5 * (np.exp(-1.5 * times) - np.exp(-12 * times)))
    second = kinetics.simulate("2 A -> B", {"k1": 0.5}, {"A": 4}, [3, 0, 1])
    assert second["A"].values == pytest.approx(4 / (1 + 4 * np.array([3, 0, 1])))


@pytest.mark.parametrize(
    ("mechanism", "constants", "initial"),
    [
        ("A -> B -> P", {"k1": 1e4, "k2": 1e-3}, {"A": 500}),
        ("A + B -> P", {"k1": 3}, {"A": 500, "B": 500}),
        ("E + S <-> ES; ES -> E + P", {"k1": 0.58, "k1r": 4, "k2": 0.29}, {"E": 0.03, "S": 500}),
    ],
)
def test_with_no_times_the_curves_run_until_the_reaction_is_all_but_over(mechanism, constants, initial):
    product = kinetics.simulate(mechanism, constants, initial)["P"].values
    assert product[-1] > 0.98 * 500
    assert product[100] < 0.99 * 500


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("A -> B -> C", {"k1": 1}, {"A": 1}), "no value for k2"),
        (("A -> B", {"k1": -1}, {"A": 1}), "k1"),
        (("A -> B", {"k1": 1}, {"X": 1}), "the choices are A, B"),
        (("A -> B", {"k1": 1}, {}), "nothing is mixed"),
        (("A + B -> C", {"k1": 1}, {"A": 1}), "nothing reacts"),
        (("A -> B", {"k1": 1}, {"A": 1}, ["soon"]), "list of numbers"),
        (("2 A -> 3 A", {"k1": 1}, {"A": 1}, [5]), "without limit"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        kinetics.simulate(*arguments)


@pytest.mark.parametrize(
    ("name", "energy", "error", "last_digit"),
    [
        ("k1", 67.2, 5.1, 0.1),
        ("k2", 95, 33, 1),
        ("k3", 64.3, 7.4, 0.1),
        ("k6", 25, 11, 1),
        ("k7", 154, 30, 1),
    ],
)
def test_the_herbicide_table_gives_its_activation_energies(name, energy, error, last_digit):
    """Bezemer and Rutan 2005, table 6. Its rates are in 1e-4 per minute."""
    table = np.genfromtxt(
        Path(__file__).parents[2] / "tables" / "herbicide-rates.csv", delimiter=",", names=True
    )
    found = kinetics.activation_parameters(table["temperature_c"], table[name] * 1e-4 / 60)
    assert found["Ea"]["value"] == pytest.approx(energy, abs=last_digit)
    # The printed rates are rounded, which shows in the error of k7: they give 28.9.
    assert found["Ea"]["standard_error"] == pytest.approx(error, rel=0.05)
    line = linregress(1 / (table["temperature_c"] + 273.15), np.log(table[name]))
    assert found["Ea"]["standard_error"] == pytest.approx(line.stderr * 8.314462618e-3)
    # The enthalpy is less by RT.
    assert found["Ea"]["value"] - found["dH"]["value"] == pytest.approx(2.59, abs=0.01)
