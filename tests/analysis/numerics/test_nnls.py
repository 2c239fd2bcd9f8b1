import numpy as np
import pytest
from scipy.optimize import lsq_linear, nnls

from analysis.numerics.nnls import solve_nonnegative


def problem(size, count=200, seed=0):
    rng = np.random.default_rng(seed)
    design = (rng.random((30, size)) + 0.5) * 10.0 ** rng.uniform(-3, 3, size)
    return design, rng.standard_normal((count, 30)) + rng.standard_normal((count, 1))


@pytest.mark.parametrize("size", [1, 2, 3, 6, 9])
@pytest.mark.parametrize("guessed", [False, True])
def test_agrees_with_scipy_whatever_the_guess(size, guessed):
    design, targets = problem(size)
    guess = np.random.default_rng(1).random((len(targets), size)) < 0.5 if guessed else None
    found = solve_nonnegative(design.T @ design, targets @ design, guess=guess)
    expected = np.array([nnls(design, target)[0] for target in targets])
    np.testing.assert_allclose(found @ design.T, expected @ design.T, atol=1e-8)
    assert found.min() >= 0


def test_each_row_may_have_its_own_matrix():
    rng = np.random.default_rng(2)
    designs, targets = rng.standard_normal((40, 12, 4)), rng.standard_normal((40, 12))
    found = solve_nonnegative(designs.mT @ designs, np.einsum("nij,ni->nj", designs, targets))
    np.testing.assert_allclose(
        found, [nnls(d, t)[0] for d, t in zip(designs, targets, strict=True)], atol=1e-9
    )


def test_signed_and_held_variables_agree_with_bounded_least_squares():
    rng = np.random.default_rng(3)
    design, targets = rng.standard_normal((20, 4)), rng.standard_normal((50, 20))
    signed, zero = np.array([True, False, False, True]), rng.random((50, 4)) < 0.2
    found = solve_nonnegative(design.T @ design, targets @ design, signed=signed, zero=zero)
    assert not found[zero].any()
    for x, target, free in zip(found, targets, ~zero, strict=True):
        bounds = (np.where(signed, -np.inf, 0)[free], np.inf)
        np.testing.assert_allclose(x[free], lsq_linear(design[:, free], target, bounds, "bvls").x, atol=1e-9)


def test_columns_that_repeat_or_vanish_still_give_the_least_residual():
    design, targets = problem(3)
    design = np.column_stack([design, design[:, 0], np.zeros(30)])
    found = solve_nonnegative(design.T @ design, targets @ design)
    least = [nnls(design, target)[1] for target in targets]
    np.testing.assert_allclose(np.linalg.norm(found @ design.T - targets, axis=1), least, rtol=1e-8)
