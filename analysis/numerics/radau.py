"""A compiled stiff integrator for mass action, with sensitivities: three-stage Radau IIA, of order 5.

The sensitivities solve the same collocation equations as the concentrations, so they are the
derivatives of the computed curve itself and a search is not misled by the integrator's error.
Importing this module loads numba, and its first use on a machine compiles for a few seconds.
"""

from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

MAX_STEPS = 20_000

_NODES = np.array([(4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1.0])
_POWERS = _NODES[:, None] ** np.arange(1, 4)
# The stage increments give the cubic through them, and its slopes at the nodes.
_TO_CUBIC = np.linalg.inv(_POWERS)
_SLOPES = (np.arange(1, 4) * _NODES[:, None] ** np.arange(3)) @ _TO_CUBIC
# The embedded error estimate of Hairer and Wanner (1996), section IV.8.
_GAMMA = 3 + 3 ** (2 / 3) - 3 ** (1 / 3)
_ERROR = np.array([-13 - 7 * np.sqrt(6), -13 + 7 * np.sqrt(6), -1.0]) / 3

_Function = TypeVar("_Function")


def _compiled(function: _Function) -> _Function:
    return cast("_Function", njit(cache=True, error_model="numpy", nogil=True)(function))


@_compiled
def _term(amount: float, order: float, floor: float) -> tuple[float, float]:
    """One reactant's factor in a rate, and its derivative."""
    if order == 1.0:
        return amount, 1.0
    if order == 2.0:
        return amount * abs(amount), 2 * abs(amount)
    if order == 0.0:
        # Order zero, but the step still stops when its reactant runs out.
        return amount / (abs(amount) + floor), floor / (abs(amount) + floor) ** 2
    size = abs(amount) + floor
    return amount * size ** (order - 1), size ** (order - 2) * (order * abs(amount) + floor)


@_compiled
def _rates(y: Any, network: Any, speeds: Any, slope: Any, jacobian: Any) -> None:
    constants, changes, reactants, orders, floor = network
    size = len(y)
    for i in range(size):
        slope[i] = 0.0
        for j in range(size):
            jacobian[i, j] = 0.0
    for r in range(len(constants)):
        speed = constants[r]
        for a in range(reactants.shape[1]):
            if reactants[r, a] < 0:
                break
            factor, partial = _term(y[reactants[r, a]], orders[r, a], floor)
            speed *= factor
            partial *= constants[r]
            for b in range(reactants.shape[1]):
                if b != a and reactants[r, b] >= 0:
                    partial *= _term(y[reactants[r, b]], orders[r, b], floor)[0]
            for i in range(size):
                jacobian[i, reactants[r, a]] += changes[r, i] * partial
        speeds[r] = speed
        for i in range(size):
            slope[i] += changes[r, i] * speed


@_compiled
def _factor(matrix: Any, pivots: Any) -> None:
    size = len(pivots)
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivots[k] = best
        if best != k:
            for j in range(size):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
        inverse = 1 / matrix[k, k]
        matrix[k, k] = inverse
        for i in range(k + 1, size):
            if matrix[i, k] != 0.0:
                share = matrix[i, k] * inverse
                matrix[i, k] = share
                for j in range(k + 1, size):
                    matrix[i, j] -= share * matrix[k, j]


@_compiled
def _solve(matrix: Any, pivots: Any, vector: Any) -> None:
    size = len(pivots)
    for i in range(size):
        total = vector[pivots[i]]
        vector[pivots[i]] = vector[i]
        for j in range(i):
            total -= matrix[i, j] * vector[j]
        vector[i] = total
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for j in range(i + 1, size):
            total -= matrix[i, j] * vector[j]
        vector[i] = total * matrix[i, i]


@_compiled
def integrate(
    network: Any, state: Any, directions: Any, times: Any, relative: float, absolute: Any, out: Any
) -> bool:
    """Fill `out` (time, 1 + direction, species) from `state`, which is the same at time zero.

    `network` holds the rate constants, the stoichiometry, each step's reactants (padded with -1),
    their orders, and the concentration at which a reactant counts as used up.
    """
    changes = network[1]
    count, size = changes.shape
    layers = len(state)
    stages, cubic = np.zeros((layers, 3 * size)), np.zeros((3, size))
    speeds, slopes = np.zeros((4, count)), np.zeros((4, size))
    jacobians = np.zeros((4, size, size))
    large, small = np.zeros((3 * size, 3 * size)), np.zeros((size, size))
    pivots, small_pivots = np.zeros(3 * size, np.int64), np.zeros(size, np.int64)
    update, point, mix = np.zeros(3 * size), np.zeros(size), np.zeros(3)
    y, z = state[0], stages[0]

    _rates(y, network, speeds[3], slopes[3], jacobians[3])
    now, done, h, last_h = 0.0, 0, times[-1] * 0.01, 0.0
    for i in range(size):
        if slopes[3, i] != 0.0:
            h = min(h, 30 * (absolute[i] + relative * abs(y[i])) / abs(slopes[3, i]))
    for _ in range(MAX_STEPS):
        h = min(h, (times[-1] - now) * (1 + 1e-12))
        # The last step's cubic, carried on, is the first guess.
        for s in range(3):
            u = 1 + _NODES[s] * h / last_h if last_h else 1.0
            for i in range(size):
                z[s * size + i] = cubic[0, i] * (u - 1) + cubic[1, i] * (u * u - 1) + cubic[2, i] * (u**3 - 1)
        norm = np.inf
        for _ in range(7):
            for s in range(3):
                for i in range(size):
                    point[i] = y[i] + z[s * size + i]
                _rates(point, network, speeds[s], slopes[s], jacobians[s])
                for i in range(size):
                    row = s * size + i
                    update[row] = slopes[s, i]
                    for j in range(3 * size):
                        large[row, j] = 0.0
                    for j in range(size):
                        large[row, s * size + j] = -jacobians[s, i, j]
                    for t in range(3):
                        large[row, t * size + i] += _SLOPES[s, t] / h
                        update[row] -= _SLOPES[s, t] / h * z[t * size + i]
            _factor(large, pivots)
            _solve(large, pivots, update)
            norm = 0.0
            for row in range(3 * size):
                z[row] += update[row]
                norm += (update[row] / (absolute[row % size] + relative * abs(y[row % size]))) ** 2
            if not norm > 1.0:
                break
        error = np.inf
        if norm <= 1.0:
            for i in range(size):
                point[i] = (
                    slopes[3, i]
                    + (_ERROR[0] * z[i] + _ERROR[1] * z[size + i] + _ERROR[2] * z[2 * size + i]) / h
                )
                for j in range(size):
                    small[i, j] = -jacobians[3, i, j]
                small[i, i] += _GAMMA / h
            _factor(small, small_pivots)
            _solve(small, small_pivots, point)
            error = 1e-20
            for i in range(size):
                error += (
                    point[i] / (absolute[i] + relative * max(abs(y[i]), abs(y[i] + z[2 * size + i])))
                ) ** 2
                # A step that overshoots zero would go on with a negative concentration.
                if y[i] + z[2 * size + i] < -100 * absolute[i] - 0.01 * abs(y[i]):
                    error += 16 * size
            error = (error / size) ** 0.5
        if not error <= 1.0:
            h *= max(0.2, 0.8 * error**-0.25) if error < 1e10 else 0.25
            if not h > 1e-15 * now:
                return False
            continue

        for layer in range(1, layers):
            for s in range(3):
                for i in range(size):
                    total = 0.0
                    for j in range(size):
                        total += jacobians[s, i, j] * state[layer, j]
                    for r in range(count):
                        total += changes[r, i] * speeds[s, r] * directions[layer - 1, r]
                    stages[layer, s * size + i] = total
            _solve(large, pivots, stages[layer])
        while done < len(times) and times[done] <= now + h:
            u = (times[done] - now) / h
            for s in range(3):
                mix[s] = u * (_TO_CUBIC[0, s] + u * (_TO_CUBIC[1, s] + u * _TO_CUBIC[2, s]))
            for layer in range(layers):
                for i in range(size):
                    total = state[layer, i]
                    for s in range(3):
                        total += mix[s] * stages[layer, s * size + i]
                    out[done, layer, i] = total
            done += 1
        if done == len(times):
            return True
        for i in range(size):
            for p in range(3):
                cubic[p, i] = (
                    _TO_CUBIC[p, 0] * z[i] + _TO_CUBIC[p, 1] * z[size + i] + _TO_CUBIC[p, 2] * z[2 * size + i]
                )
            for layer in range(layers):
                state[layer, i] += stages[layer, 2 * size + i]
        _rates(y, network, speeds[3], slopes[3], jacobians[3])
        now, last_h = now + h, h
        h *= min(6.0, 0.9 * error**-0.25)
    return False
