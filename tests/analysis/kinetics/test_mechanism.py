from itertools import permutations

import numpy as np
import pytest

import stopflow
from analysis.schema.errors import InputError
from analysis.schema.expressions import in_formula, parse_expression
from analysis.schema.mechanism import parse_mechanism
from benchmarks import designs


def test_mechanisms_read_as_chemists_write_them():
    mechanism = parse_mechanism("2A ⇌ A2 → B + H2O\n B + B -> 0, S^0 -> P*")
    assert mechanism.species == ("A", "A2", "B", "H2O", "S", "P*")
    assert list(mechanism.rate_laws.values()) == ["k1 [A]^2", "k1r [A2]", "k2 [A2]", "k3 [B]^2", "k4"]
    assert mechanism.changes[0].tolist() == [-2, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("text", "laws"),
    [
        ("Fe3+ + SCN- <-> FeSCN2+", "k1 [Fe3+] [SCN-], k1r [FeSCN2+]"),
        ("Fe^3+ + SCN^- = [FeSCN]2+", "k1 [Fe^3+] [SCN^-], k1r [[FeSCN]2+]"),
        ("Fe+3 + 2 SO4-2 -> X", "k1 [Fe+3] [SO4-2]^2"),
        ("Fe³⁺ + SCN⁻ → X", "k1 [Fe³⁺] [SCN⁻]"),
        ("H++OH-->W", "k1 [H+] [OH]"),
        ("Ca++ + NAD+ -> NADH", "k1 [Ca++] [NAD+]"),
        ("E+S=E.S->E:P", "k1 [E] [S], k1r [E.S], k2 [E.S]"),
        ("Fe(III) + O2.- -> Fe2(II,III), [Fe=O] -> 0", "k1 [Fe(III)] [O2.-], k2 [Fe=O]"),
        ("2,3-BPG + 4-NP -> acyl-E,2 2PG -> X", "k1 [2,3-BPG] [4-NP], k2 [2PG]^2"),
        ("A^2+B+ C +2D -> E", "k1 [A]^2 [B] [C] [D]^2"),
        ("A-->B=>C<=>D", "k1 [A], k2 [B], k3 [C], k3r [D]"),
        ("2NO + O2 -> 2NO2; 2H2O2 -> 0.5O2; Hb + 4O2 -> X", "k1 [NO]^2 [O2], k2 [H2O2]^2, k3 [Hb] [O2]^4"),
        ("2X <-> 3X; 2A -> A; E -> ES; 2ES -> D", "k1 [X]^2, k1r [X]^3, k2 [A]^2, k3 [E], k4 [ES]^2"),
        ("[2XY] -> 2 PG", "k1 [2XY]"),
    ],
)
def test_names_charges_and_coefficients_are_told_apart(text, laws):
    mechanism = parse_mechanism(text)
    assert ", ".join(mechanism.rate_laws.values()) == laws
    assert mechanism.notices == ()


@pytest.mark.parametrize(
    ("text", "species", "said"),
    [
        ("2PG -> PEP", ("2PG", "PEP"), "2PG was read as the name"),
        ("4NPA -> 4NP", ("4NPA", "4NP"), "4NPA was read as the name"),
        ("5ALA -> P", ("5ALA", "P"), "5ALA was read as the name"),
        ("1MLCT -> 3MLCT; 3MLCT -> GS", ("1MLCT", "3MLCT", "GS"), "1MLCT was read as the name"),
        ("3ZnP -> ZnP", ("3ZnP", "ZnP"), "3ZnP was read as the name"),
        ("1a -> 2a", ("1a", "2a"), "1a was read as the name"),
        ("2GSH -> GSSG", ("GSH", "GSSG"), "2GSH was read as 2 molecules of GSH"),
        ("Fe=O + S -> P", ("Fe", "O", "S", "P"), "= was read as an equilibrium"),
    ],
)
def test_a_term_with_two_readings_is_told_of(text, species, said):
    mechanism = parse_mechanism(text)
    assert mechanism.species == species
    assert said in mechanism.notices[0].message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("A -> B; B C", "'B C' has no arrow"),
        ("A + -> B", "missing at a '\\+'"),
        ("A + + B -> C", "missing at a '\\+'"),
        ("A -> B (slow)", "'B \\(slow\\)' is not a species"),
        ("A -> Fe(III", "is not a species"),
        ("A -> B, k1 = 5", "'5' is not a species"),
        ("A -> A", "changes nothing"),
        ("A -> B;" * 41, "at most"),
        ("A" * 3000, "longer than"),
    ],
)
def test_a_mistake_in_a_mechanism_is_pointed_at(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_mechanism(text)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (["A -> B", "B <-> C", "C + D -> E"], ("A", "D")),
        (["E + S <-> ES", "ES -> EP", "EP -> E + P"], ("E", "S")),
        (["E + S <-> ES", "ES -> E + P", "ES + I <-> ESI"], ("E", "S", "I")),
        (["A + B -> 2 B", "B -> C"], ("A", "B")),
        (["0 -> A", "A -> B"], ()),
    ],
)
def test_what_is_there_at_the_start_does_not_depend_on_the_order_of_the_steps(steps, expected):
    assert {parse_mechanism("; ".join(order)).starting_species for order in permutations(steps)} == {expected}


def test_a_closed_cycle_starts_where_it_was_written():
    assert parse_mechanism("M -> bR -> K -> M").starting_species == ("M",)


@pytest.mark.parametrize("name", ["k1", "Fe3+", "Fe3+_0", "2PG_0_2", "[Fe(CN)6]3-_0"])
def test_a_formula_can_name_any_species(name):
    assert parse_expression(f"2*{in_formula(name)}^2").value({name: 3.0}) == 18


def test_ions_are_fitted_named_in_formulas_and_their_rate_laws_echoed():
    times = np.linspace(0.005, 1, 100)
    # With equal amounts c, the product is c (1 - 1 / (1 + k c t)).
    product = 10 * (1 - 1 / (1 + 0.5 * 10 * times)) + np.random.default_rng(0).normal(0, 0.01, 100)
    kinetics = {
        "mechanism": "Fe3+ + SCN- -> FeSCN2+",
        "silent": ["Fe3+", "SCN-"],
        "derived": {"half_life": "1 / (k1 * [Fe3+]_0)"},
    }
    recipe = {"kinetics": kinetics, "experiments": [{"initial": {"Fe3+": 10, "SCN-": 10}}]}
    result = stopflow.analyze(designs.dataset(times, np.array([450.0]), product[:, None]), recipe)
    assert result["fit"]["parameters"]["half_life"]["value"] == pytest.approx(0.2, rel=0.01)
    assert result["fit"]["rate_laws"] == {"k1": "k1 [Fe3+] [SCN-]"}
    assert "k1 [Fe3+] [SCN-]" in str(result)
