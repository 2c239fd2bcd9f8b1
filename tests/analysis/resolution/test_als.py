import time

import numpy as np
import pytest
from scipy.optimize import minimize, nnls

from analysis.resolution.als import HalfStep, WeightedData, alternate, solve_mode
from analysis.resolution.constraints import Closure, Constraint, Known, NonNegative, Unimodal
from tests.analysis.resolution.designs import NOISE, error, three_peaks

DESIGN = three_peaks()
POSITIVE = NonNegative(np.ones(3, dtype=bool))


def weighted(seed=0, row_sd=1.0):
    row_sd = np.broadcast_to(row_sd, 61) * NOISE
    matrix = DESIGN.measured(seed, row_sd[:, None])["data"].values
    return WeightedData(matrix, None, row_sd**-2, np.ones(101))


def start(data):
    return data.left[[20, 32, 44]].T


def test_the_answer_is_true_non_negative_least_squares_with_the_weights():
    data = weighted(row_sd=np.geomspace(30, 1, 61))
    found = alternate(data, start(data), [POSITIVE], [POSITIVE])
    root = np.sqrt(data.row_weights)[:, None]
    expected = [nnls(found.profiles * root, column)[0] for column in (data.left * root).T]
    np.testing.assert_allclose(found.spectra, expected, atol=1e-8)
    residual = (data.left - found.profiles @ found.spectra.T) * root
    assert found.cost == pytest.approx(np.sum(residual**2), rel=1e-6)
    assert found.cost / (58 * 98) == pytest.approx(1, abs=0.06)
    assert found.stopped == "converged"


def test_compressed_data_gives_the_same_solution():
    data = weighted()
    left, values, right = np.linalg.svd(data.left, full_matrices=False)
    dropped = np.sum(values[3:] ** 2) / NOISE**2
    small = WeightedData(
        left[:, :3] * values[:3], right[:3].T, data.row_weights, data.channel_weights, dropped
    )
    whole, compressed = (alternate(each, start(data), [POSITIVE], [POSITIVE]) for each in (data, small))
    assert compressed.cost == pytest.approx(whole.cost, rel=1e-3)
    assert error(compressed.spectra, whole.spectra) < 0.005


def test_it_says_which_limit_stopped_it():
    data = weighted()
    assert alternate(data, start(data), [POSITIVE], max_iterations=3).stopped == "iteration_limit"
    late = alternate(data, start(data), [POSITIVE], deadline=time.monotonic() - 1)
    assert (late.stopped, late.iterations) == ("time_limit", 1)


@pytest.mark.parametrize("at_most", [False, True])
def test_closure_is_part_of_the_least_squares_and_not_a_scaling_afterwards(at_most):
    rng = np.random.default_rng(0)
    design, targets = rng.random((12, 3)), rng.random((8, 12)) * rng.uniform(0.3, 2, (8, 1))
    closure = Closure(np.ones(3, dtype=bool), np.ones(8), at_most)
    found = solve_mode(design.T @ design, targets @ design, [POSITIVE, closure], np.ones(8))
    for x, target in zip(found, targets, strict=True):
        expected = minimize(
            lambda c, target=target: np.sum((design @ c - target) ** 2),
            np.full(3, 0.3),
            bounds=[(0, None)] * 3,
            constraints={"type": "ineq" if at_most else "eq", "fun": lambda c: 1 - c.sum()},
            tol=1e-14,
        )
        np.testing.assert_allclose(x, expected.x, atol=1e-4)


def test_unimodality_reaches_the_optimum_of_the_whole_half_step():
    rng = np.random.default_rng(1)
    design = np.column_stack([np.ones(10), np.ones(10) + 0.3 * rng.standard_normal(10)])
    truth = np.array([[0, 0, 0, 1, 3, 1, 0, 0], [0, 0, 0, 0, 1, 3, 1, 0]], dtype=float).T
    targets = truth @ design.T + 0.1 * rng.standard_normal((8, 10))
    step = HalfStep([Unimodal(np.ones(2, dtype=bool), [slice(0, 8)])], np.ones(8))
    for _ in range(60):
        found = step.solve(design.T @ design, targets @ design)
    slopes = np.sign(np.array([4, 5]) - 0.5 - np.arange(7)[:, None])
    expected = minimize(
        lambda x: np.sum((x.reshape(8, 2) @ design.T - targets) ** 2),
        truth.ravel(),
        constraints={"type": "ineq", "fun": lambda x: (np.diff(x.reshape(8, 2), axis=0) * slopes).ravel()},
        tol=1e-13,
    )
    np.testing.assert_allclose(found, expected.x.reshape(8, 2), atol=1e-4)


def test_a_tolerance_lets_small_second_peaks_stand():
    column, weights = np.array([1, 5, 10, 5, 5.2, 1.0]), np.ones(6)
    strict, lenient = (Unimodal(np.array([True]), [slice(0, 6)], tolerance) for tolerance in (1, 1.05))
    np.testing.assert_allclose(strict.shape(0, column, weights), [1, 5, 10, 5.1, 5.1, 1])
    np.testing.assert_array_equal(lenient.shape(0, column, weights), column)
    mended = lenient.shape(0, np.array([1, 5, 10, 3, 7, 1.0]), weights)
    assert mended[4] / mended[3] == pytest.approx(1.05)


def test_constraints_that_contradict_each_other_are_named():
    data, known = weighted(), np.full((61, 3), np.nan)
    known[[20, 30, 40], 0] = 1, 0, 1
    found = alternate(data, start(data), [Unimodal(np.ones(3, dtype=bool), [slice(0, 61)]), Known(known)])
    assert found.broken == ("unimodal",)


def test_a_caller_can_add_a_constraint_of_its_own():
    class Symmetric(Constraint):
        def shape(self, component, column, weights):
            return np.append(column[:4], (column[4:] + column[:3:-1]) / 2) if component == 1 else column

    data = weighted()
    found = alternate(data, start(data), [Symmetric(), POSITIVE], [POSITIVE])
    np.testing.assert_allclose(found.profiles[4:, 1], found.profiles[:3:-1, 1], atol=1e-12)
    assert found.cost / (58 * 98) < 1.1
