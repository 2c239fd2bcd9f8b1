"""A mechanism's concentrations at constants that the user gives."""

from collections.abc import Iterable, Mapping
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, RootModel

from analysis.fitting.model import ModelError
from analysis.kinetics.engine import Engine
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError, validated
from analysis.schema.mechanism import Mechanism

MAX_POINTS = 1_000_000
TOLERANCE = 1e-9
# A reaction counts as over when no species has more than this share of its change still to make.
_LEFT = 0.01


class _Amounts(RootModel[dict[str, Annotated[float, Field(ge=0, le=1e30, allow_inf_nan=False)]]]):
    pass


def numbers(given: ArrayLike, what: str) -> Floats:
    """A list of finite numbers, from whatever a caller hands in."""
    try:
        values = np.atleast_1d(np.asarray(given, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of numbers") from None
    if values.ndim != 1 or not 0 < len(values) <= MAX_POINTS:
        raise InputError(f"{what} must be a list of 1 to {MAX_POINTS:,} numbers")
    if not np.all(np.abs(values) < 1e100):
        raise InputError(f"{what} has a missing or infinite value")
    return values


def times_from(given: ArrayLike) -> Floats:
    times_s = numbers(given, "times_s")
    if times_s.min() < 0:
        raise InputError("times count from mixing, so none can be negative")
    return times_s


def in_order(
    given: Mapping[str, float], names: Iterable[str], what: str, needed: Iterable[str] = ()
) -> Floats:
    """The value for each name. Those that are neither given nor needed are zero."""
    values, names = validated(_Amounts, given, what).root, list(names)
    if strangers := sorted(set(values) - set(names)):
        raise InputError(f"{what} names {', '.join(strangers)}; the choices are {', '.join(names)}")
    if missing := [name for name in needed if name not in values]:
        raise InputError(f"{what} gives no value for {', '.join(missing)}")
    return np.array([values.get(name, 0.0) for name in names])


def concentrations(mechanism: Mechanism, rates: Floats, initial: Floats, times_s: Floats) -> Floats:
    """Times by species."""
    try:
        with np.errstate(all="ignore"):
            found = Engine(mechanism, TOLERANCE).concentrations(rates, initial, times_s)
    except (ModelError, np.linalg.LinAlgError):
        found = np.full(1, np.nan)
    if not np.isfinite(found).all():
        raise InputError(
            f"{mechanism.text} cannot be followed to {times_s.max():g} s at these constants; "
            "a concentration may grow without limit"
        )
    return np.maximum(found, 0.0)


def natural_duration(mechanism: Mechanism, rates: Floats, initial: Floats) -> float:
    """The time by which the reaction is all but over, in seconds."""
    present = initial[initial > 0]
    least, most = (present.min(), present.max()) if len(present) else (1.0, 1.0)
    orders = mechanism.orders.sum(axis=1)
    paces = np.concatenate([rates * amount ** (orders - 1) for amount in (least, most)])
    paces = paces[paces > 0]
    if not len(paces):
        raise InputError("every constant is zero, so nothing reacts")
    # A catalyst must turn over many times, and a weak equilibrium ahead of a step slows it further.
    longest = 1e4 * most / least / paces.min() * min(paces.max() / paces.min(), 1e4)
    times_s = np.geomspace(1e-3 / paces.max(), longest, 1000)
    try:
        curves = concentrations(mechanism, rates, initial, times_s)
    except InputError:
        return float(5 / paces.min())
    change = np.ptp(np.vstack([initial, curves]), axis=0)
    if not np.any(change > 1e-9 * least):
        raise InputError("nothing reacts at these initial concentrations")
    unfinished = np.any(np.abs(curves - curves[-1]) > _LEFT * change + 1e-9 * least, axis=1)
    last = int(np.flatnonzero(unfinished).max(initial=0))
    # A source that never runs dry has no end, so its own pace has to do.
    return float(f"{times_s[last + 1] if times_s[last] < longest / 10 else 5 / paces.min():.2g}")
