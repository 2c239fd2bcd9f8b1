import numpy as np
import pytest
from scipy.integrate import solve_ivp

from analysis.kinetics.engine import Engine
from analysis.measurement.sampling import Sampling, sampling_of
from analysis.preprocess.experiment import experiment_from
from analysis.schema.errors import InputError
from analysis.schema.mechanism import parse_mechanism
from benchmarks import designs


@pytest.mark.parametrize(
    ("text", "rates", "initial", "duration"),
    [
        ("A <-> B -> C; A -> D", [3, 1, 2, 0.5], [1, 0, 0, 0], 5),
        ("A -> B -> C", [3, 3], [1, 0, 0], 5),
        ("A -> B -> C -> D", [3, 3, 3.00001], [1, 0.2, 0, 0], 5),
        ("A -> B -> C -> A", [3, 3, 3], [1, 0, 0], 5),
        ("E + S <-> ES -> E + P", [0.58, 4, 0.29], [0.03, 500, 0, 0], 55000),
        ("A -> B; 2 B -> B + C; B + C -> A + C", [0.04, 3e7, 1e4], [1, 0, 0], 1e3),
        ("0 -> A; A^1.5 -> B", [2, 0.7], [0.1, 0], 5),
    ],
)
def test_concentrations_and_sensitivities_agree_with_scipy_s_radau(text, rates, initial, duration):
    mechanism, times = parse_mechanism(text), np.geomspace(duration / 1000, duration, 20)
    orders, changes, count = mechanism.orders, mechanism.changes, len(rates)

    def reference(nudge):
        constants, start = rates * np.exp(nudge[:count]), initial + nudge[count:]
        slopes = lambda _, c: (constants * np.prod(np.abs(c) ** orders, axis=1)) @ changes  # noqa: E731
        return solve_ivp(slopes, (0, duration), start, "Radau", t_eval=times, rtol=1e-8, atol=1e-12).y.T

    # The first constant, and the first initial concentration in proportion.
    directions = np.eye(count + len(initial))[[0, count]] * [[1], [initial[0]]]
    found = Engine(mechanism).solve(
        np.array(rates, float), np.array(initial, float), directions, Sampling(times[None])
    )[0]
    assert found[:, 0] == pytest.approx(reference(0 * directions[0]), abs=1e-6 * max(initial))
    for layer, direction in enumerate(directions, 1):
        slope = (reference(1e-3 * direction) - reference(-1e-3 * direction)) / 2e-3
        assert found[:, layer] == pytest.approx(slope, abs=1e-4 * np.abs(slope).max())


def test_a_step_of_order_zero_runs_straight_and_stops_when_its_reactant_is_gone():
    times = np.linspace(0, 5, 11)
    found = Engine(parse_mechanism("A^0 -> B")).concentrations(np.array([0.3]), np.array([1.0, 0.0]), times)
    assert found[:, 0] == pytest.approx(np.maximum(1 - 0.3 * times, 0), abs=1e-4)


def test_the_model_is_averaged_over_the_same_scans_as_the_data():
    chain = designs.scanned_chain(np.random.default_rng(0), np.array([40.0, 0.5]), level=0)
    sampling = sampling_of(experiment_from(chain.data, 1), own_times=True)
    profiles = Engine(parse_mechanism("A -> B -> C")).solve(
        chain.rates, np.array([1.0, 0, 0]), np.zeros((0, 5)), sampling
    )
    assert np.einsum("ijs,si->ji", profiles[:, :, 0], chain.spectra) == pytest.approx(
        chain.data["data"].values, abs=1e-8
    )


def test_mechanisms_read_as_chemists_write_them():
    mechanism = parse_mechanism("2A ⇌ A2 → B + H2O\n B + B -> 0, S^0 -> P*")
    assert mechanism.constants == ("k1", "k1r", "k2", "k3", "k4")
    assert mechanism.species == ("A", "A2", "B", "H2O", "S", "P*")
    assert [reaction.order for reaction in mechanism.reactions] == [2, 1, 1, 2, 0]
    assert mechanism.changes[0].tolist() == [-2, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("A -> B; B C", "'B C' has no arrow"),
        ("A + -> B", "missing at a '\\+'"),
        ("A -> B(s)", "'B\\(s\\)' is not a species"),
        ("A -> A", "changes nothing"),
        ("A -> B;" * 41, "at most"),
        ("A" * 3000, "longer than"),
    ],
)
def test_a_mistake_in_a_mechanism_is_pointed_at(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_mechanism(text)
