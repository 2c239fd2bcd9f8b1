"""A compiled stiff integrator for mass action, with sensitivities: three-stage Radau IIA, of order 5.

The method is that of Hairer and Wanner (1996), section IV.8. The sensitivities solve the same collocation
equations as the concentrations, so they are the derivatives of the computed curve itself and a search is not
misled by the integrator's error. Its first use on a machine compiles for a few seconds.

The code is written in loops over arrays that are allocated once, which is what numba makes fast.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.numerics.compiled import Compiled
from analysis.schema.dataset import Floats

MAX_TIME_STEPS = 20_000
_NEWTON_ITERATIONS = 7

_NODES = np.array([(4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1.0])
_POWERS = _NODES[:, None] ** np.arange(1, 4)
# The stage increments give the cubic through them, and its slopes at the nodes.
_TO_CUBIC = np.linalg.inv(_POWERS)
_SLOPES = (np.arange(1, 4) * _NODES[:, None] ** np.arange(3)) @ _TO_CUBIC
# The embedded error estimate.
_GAMMA = 3 + 3 ** (2 / 3) - 3 ** (1 / 3)
_ERROR = np.array([-13 - 7 * np.sqrt(6), -13 + 7 * np.sqrt(6), -1.0]) / 3

_Integers = NDArray[np.int64]


class Network(NamedTuple):
    constants: Floats  # (reaction)
    changes: Floats  # (reaction, species): the stoichiometry
    reactants: _Integers  # (reaction, place): their numbers among the species, padded with -1
    orders: Floats  # (reaction, place)
    used_up: float  # the concentration at which a reactant counts as gone


def _term(amount: float, order: float, used_up: float) -> tuple[float, float]:
    """One reactant's factor in a rate, and its derivative."""
    if order == 1.0:
        return amount, 1.0
    if order == 2.0:
        return amount * abs(amount), 2 * abs(amount)
    size = abs(amount) + used_up
    if order == 0.0:
        # Order zero, but the step still stops when its reactant runs out.
        return amount / size, used_up / size**2
    return amount * size ** (order - 1), size ** (order - 2) * (order * abs(amount) + used_up)


def _rates(y: Floats, network: Network, speeds: Floats, slope: Floats, jacobian: Floats) -> None:
    """Fills in each reaction's rate, dy/dt and its derivative by y."""
    constants, changes, reactants, orders, used_up = network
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
            factor, partial = _term(y[reactants[r, a]], orders[r, a], used_up)
            speed *= factor
            partial *= constants[r]
            for b in range(reactants.shape[1]):
                if b != a and reactants[r, b] >= 0:
                    partial *= _term(y[reactants[r, b]], orders[r, b], used_up)[0]
            for i in range(size):
                jacobian[i, reactants[r, a]] += changes[r, i] * partial
        speeds[r] = speed
        for i in range(size):
            slope[i] += changes[r, i] * speed


def _lu_factor(matrix: Floats, pivots: _Integers) -> None:
    """In place, with partial pivoting. LAPACK's call would cost more than these small matrices do."""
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


def _lu_solve(matrix: Floats, pivots: _Integers, vector: Floats) -> None:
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


class _Work(NamedTuple):
    """Room for one step. The first index runs over the three stages and then the start of the step."""

    speeds: Floats
    slopes: Floats
    jacobians: Floats
    newton: Floats  # the matrix of the three stages together, left factored
    pivots: _Integers
    update: Floats
    small: Floats  # the matrix of the error estimate
    small_pivots: _Integers
    point: Floats


def _solve_stages(
    y: Floats, z: Floats, h: float, network: Network, relative: float, absolute: Floats, work: _Work
) -> bool:
    """Newton's method on the collocation equations, for the increments z of the three stages."""
    speeds, slopes, jacobians, newton, pivots, update, _, _, point = work
    size = len(y)
    for _iteration in range(_NEWTON_ITERATIONS):
        for s in range(3):
            for i in range(size):
                point[i] = y[i] + z[s * size + i]
            _rates(point, network, speeds[s], slopes[s], jacobians[s])
            for i in range(size):
                row = s * size + i
                update[row] = slopes[s, i]
                for j in range(3 * size):
                    newton[row, j] = 0.0
                for j in range(size):
                    newton[row, s * size + j] = -jacobians[s, i, j]
                for t in range(3):
                    newton[row, t * size + i] += _SLOPES[s, t] / h
                    update[row] -= _SLOPES[s, t] / h * z[t * size + i]
        _lu_factor(newton, pivots)
        _lu_solve(newton, pivots, update)
        norm = 0.0
        for row in range(3 * size):
            z[row] += update[row]
            norm += (update[row] / (absolute[row % size] + relative * abs(y[row % size]))) ** 2
        if not norm > 1.0:
            return norm <= 1.0
    return False


def _step_error(y: Floats, z: Floats, h: float, relative: float, absolute: Floats, work: _Work) -> float:
    """In units of the tolerance: the step stands if this is at most 1."""
    _, slopes, jacobians, _, _, _, small, small_pivots, estimate = work
    size = len(y)
    for i in range(size):
        from_stages = _ERROR[0] * z[i] + _ERROR[1] * z[size + i] + _ERROR[2] * z[2 * size + i]
        estimate[i] = slopes[3, i] + from_stages / h
        for j in range(size):
            small[i, j] = -jacobians[3, i, j]
        small[i, i] += _GAMMA / h
    _lu_factor(small, small_pivots)
    _lu_solve(small, small_pivots, estimate)
    squares = 1e-20
    for i in range(size):
        end = y[i] + z[2 * size + i]
        squares += (estimate[i] / (absolute[i] + relative * max(abs(y[i]), abs(end)))) ** 2
        # A step that overshoots zero would go on with a negative concentration.
        if end < -100 * absolute[i] - 0.01 * abs(y[i]):
            squares += 16 * size
    return float((squares / size) ** 0.5)


def _solve_sensitivities(
    state: Floats, directions: Floats, changes: Floats, stages: Floats, work: _Work
) -> None:
    """Their equations are linear, with the matrix that Newton's method has just factored."""
    speeds, _, jacobians, newton, pivots, _, _, _, _ = work
    reactions, size = changes.shape
    for layer in range(1, len(state)):
        for s in range(3):
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += jacobians[s, i, j] * state[layer, j]
                for r in range(reactions):
                    total += changes[r, i] * speeds[s, r] * directions[layer - 1, r]
                stages[layer, s * size + i] = total
        _lu_solve(newton, pivots, stages[layer])


def _interpolate(state: Floats, stages: Floats, u: float, out: Floats, row: int) -> None:
    """The collocation cubic at the share u of the step."""
    size = state.shape[1]
    first = u * (_TO_CUBIC[0, 0] + u * (_TO_CUBIC[1, 0] + u * _TO_CUBIC[2, 0]))
    second = u * (_TO_CUBIC[0, 1] + u * (_TO_CUBIC[1, 1] + u * _TO_CUBIC[2, 1]))
    third = u * (_TO_CUBIC[0, 2] + u * (_TO_CUBIC[1, 2] + u * _TO_CUBIC[2, 2]))
    for layer in range(len(state)):
        for i in range(size):
            total = state[layer, i] + first * stages[layer, i]
            total += second * stages[layer, size + i]
            out[row, layer, i] = total + third * stages[layer, 2 * size + i]


def _guess_stages(cubic: Floats, step_ratio: float, z: Floats) -> None:
    """The last step's cubic, carried on."""
    size = cubic.shape[1]
    for s in range(3):
        u = 1 + _NODES[s] * step_ratio
        for i in range(size):
            z[s * size + i] = cubic[0, i] * (u - 1) + cubic[1, i] * (u * u - 1) + cubic[2, i] * (u**3 - 1)


def _advance(state: Floats, stages: Floats, cubic: Floats) -> None:
    size, z = state.shape[1], stages[0]
    for i in range(size):
        for p in range(3):
            cubic[p, i] = (
                _TO_CUBIC[p, 0] * z[i] + _TO_CUBIC[p, 1] * z[size + i] + _TO_CUBIC[p, 2] * z[2 * size + i]
            )
        for layer in range(len(state)):
            state[layer, i] += stages[layer, 2 * size + i]


def _integrate(
    network: Network,
    state: Floats,
    directions: Floats,
    times: Floats,
    relative: float,
    absolute: Floats,
    out: Floats,
) -> bool:
    """Fill `out` (time, 1 + direction, species) from `state`, which is the same at time zero. False on failure.

    A direction is a change in the logarithms of the rate constants. `times` must rise.
    """
    reactions, size = network.changes.shape
    work = _Work(
        np.zeros((4, reactions)),
        np.zeros((4, size)),
        np.zeros((4, size, size)),
        np.zeros((3 * size, 3 * size)),
        np.zeros(3 * size, np.int64),
        np.zeros(3 * size),
        np.zeros((size, size)),
        np.zeros(size, np.int64),
        np.zeros(size),
    )
    stages, cubic = np.zeros((len(state), 3 * size)), np.zeros((3, size))
    y, z = state[0], stages[0]
    speeds, slope, jacobian = work.speeds[3], work.slopes[3], work.jacobians[3]

    _rates(y, network, speeds, slope, jacobian)
    now, done = 0.0, 0
    h, last_h = times[-1] * 0.01, np.inf
    for i in range(size):
        if slope[i] != 0.0:
            h = min(h, 30 * (absolute[i] + relative * abs(y[i])) / abs(slope[i]))
    for _ in range(MAX_TIME_STEPS):
        h = min(h, (times[-1] - now) * (1 + 1e-12))
        _guess_stages(cubic, h / last_h, z)
        error = np.inf
        if _solve_stages(y, z, h, network, relative, absolute, work):
            error = _step_error(y, z, h, relative, absolute, work)
        if not error <= 1.0:
            h *= max(0.2, 0.8 * error**-0.25) if error < 1e10 else 0.25
            if not h > 1e-15 * now:
                return False
            continue

        _solve_sensitivities(state, directions, network.changes, stages, work)
        while done < len(times) and times[done] <= now + h:
            _interpolate(state, stages, (times[done] - now) / h, out, done)
            done += 1
        if done == len(times):
            return True
        _advance(state, stages, cubic)
        _rates(y, network, speeds, slope, jacobian)
        now, last_h = now + h, h
        h *= min(6.0, 0.9 * error**-0.25)
    return False


integrate = Compiled(
    _integrate,
    _term,
    _rates,
    _lu_factor,
    _lu_solve,
    _solve_stages,
    _step_error,
    _solve_sensitivities,
    _interpolate,
    _guess_stages,
    _advance,
)
