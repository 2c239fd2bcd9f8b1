"""Kinetics without a data file: curves, the next experiment, activation parameters and enzyme tools.

Times are in seconds, and concentrations in whatever one unit the constants use. Bad input raises
ValueError with the cause. The manual is docs/planning.md.
"""

# ruff: noqa: E402
from stopflow._parts import require_parts as _require_parts

_require_parts("analysis", "runstore")

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from analysis.io.text import read_text
from analysis.kinetics import trends
from analysis.planning import curves, enzyme_transient, rate_law, sources
from analysis.planning.options import Bounds, options_for
from analysis.planning.proposal import propose
from analysis.schema.dataset import Floats
from analysis.schema.errors import InputError, validated
from analysis.schema.json_values import plain
from analysis.schema.mechanism import parse_mechanism
from analysis.schema.recipe.kinetics import KineticsSettings

__all__ = [
    "activation_parameters",
    "design",
    "enzyme_constants",
    "fit_initial_rates",
    "integrated_rate_law",
    "perturbation_solution",
    "simulate",
    "validity_ratios",
]

_Setting = float | tuple[float, float]
_MAX_RESULT_BYTES = 256 * 2**20


def simulate(
    mechanism: str,
    constants: Mapping[str, float],
    initial: Mapping[str, float],
    times_s: ArrayLike | None = None,
) -> xr.Dataset:
    """Each species' concentration over time, such as `curves["B"]`.

    Without `times_s`, there are 201 times from mixing until the reaction is all but over.
    """
    parsed = parse_mechanism(mechanism)
    if "time" in parsed.species:
        raise InputError("a species cannot be named 'time'")
    rates = curves.in_order(constants, parsed.constants, "constants", parsed.constants)
    amounts = curves.in_order(initial, parsed.species, "initial")
    if not amounts.any() and all(reaction.orders for reaction in parsed.reactions):
        raise InputError(f"nothing is mixed; give an initial concentration of {parsed.species[0]}, say")
    if times_s is None:
        times_s = np.linspace(0, curves.natural_duration(parsed, rates, amounts), 201)
    times = curves.times_from(times_s)
    found = curves.concentrations(parsed, rates, amounts, times)
    return _over(times, dict(zip(parsed.species, found.T, strict=True))).assign_attrs(mechanism=parsed.text)


def design(
    result: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    *,
    target: str | None = None,
    rival: str | None = None,
    initial: Mapping[str, _Setting] | None = None,
    duration_s: _Setting | None = None,
    points: int | None = None,
    mechanism: str | None = None,
    constants: Mapping[str, float] | None = None,
    silent: Sequence[str] = (),
    derived: Mapping[str, str] | None = None,
    experiments: Sequence[Mapping[str, Any]] = (),
    noise: float | None = None,
) -> dict[str, Any]:
    """The next experiment that best tightens `target`, or tells the mechanism from `rival`.

    Start from a Result or the path of its result.json; or from `mechanism` and `constants`, with the
    `experiments` already made and the `noise` of a concentration. `initial` and `duration_s` bound
    the choice: a pair is a range, and a number holds the setting.
    """
    given = {"initial": initial or {}, "duration_s": duration_s, "points": points}
    bounds, typical_s = validated(Bounds, given, "design"), None
    if result is not None:
        if mechanism or constants or silent or derived or experiments or noise is not None:
            raise InputError(
                "a Result has its own mechanism, constants, experiments and noise; give no others"
            )
        scenario = sources.from_result(_document(result))
    elif mechanism is None or not constants:
        raise InputError("a design starts from a Result, or from a mechanism and its constants")
    else:
        table = {"mechanism": mechanism, "silent": silent, "derived": derived or {}}
        settings, parsed = validated(KineticsSettings, table, "design"), parse_mechanism(mechanism)
        made = sources.described_runs(experiments, settings)
        mixed = [run.initial for run in made] or [{name: high for name, (_, high) in bounds.initial.items()}]
        amounts = np.max([curves.in_order(each, parsed.species, "initial") for each in mixed], axis=0)
        if not amounts.any():
            raise InputError("say what may be mixed: give initial concentrations, or ranges for them")
        noise = _positive(0.01 * amounts.max() if noise is None else noise, "noise")
        scenario = sources.from_mechanism(settings, constants, made, noise)
        if not made and bounds.duration_s is None:
            rates = curves.in_order(constants, parsed.constants, "constants")
            typical_s = curves.natural_duration(parsed, rates, amounts)
    species = parse_mechanism(scenario.settings.mechanism or "").species
    curves.in_order(dict.fromkeys(bounds.initial, 0.0), species, "initial")
    return propose(scenario, options_for(scenario, bounds, typical_s), target, rival)


def activation_parameters(temperatures_c: ArrayLike, rates: ArrayLike, unit: str = "1/s") -> dict[str, Any]:
    """Arrhenius's `Ea` and `log10_A`, and Eyring's `dH` and `dS`, from rates that were fitted apart.

    The errors come from the scatter about the line. `dS` is given only for rates in 1/s.
    """
    return trends.temperature_dependence(
        curves.numbers(temperatures_c, "temperatures_c"), curves.numbers(rates, "rates"), unit
    )


def integrated_rate_law(
    times_s: ArrayLike,
    substrate: float,
    forward: Mapping[str, Any],
    reverse: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """`S` and `P` by the steady-state law. Each direction is given as `{"Vmax": ..., "Km": ...}`."""
    times, start = curves.times_from(times_s), _positive(substrate, "substrate")
    back = (0.0, np.inf) if reverse is None else rate_law.limits_of(reverse, "reverse")
    left = rate_law.substrate_left(times, start, rate_law.limits_of(forward, "forward"), back)
    return _over(times, {"S": left, "P": start - left})


def perturbation_solution(
    times_s: ArrayLike, constants: Mapping[str, float], initial: Mapping[str, float]
) -> xr.Dataset:
    """`E`, `S`, `ES` and `P` of E + S <-> ES <-> E + P, in closed form to first order in E0/S0."""
    times, assay = curves.times_from(times_s), enzyme_transient.Assay.of(constants, initial)
    if (ratio := assay.enzyme / assay.substrate) > enzyme_transient.GOOD_UP_TO * (1 + 1e-9):
        message = f"E0/S0 is {ratio:.3g}, and this solution is good up to {enzyme_transient.GOOD_UP_TO}; use simulate"
        warnings.warn(message, stacklevel=2)
    found = enzyme_transient.perturbation_curves(assay, times)
    return _over(times, dict(zip(enzyme_transient.MECHANISM.species, found.T, strict=True)))


def validity_ratios(
    times_s: ArrayLike, constants: Mapping[str, float], initial: Mapping[str, float]
) -> xr.Dataset:
    """The initial rate that would be measured at each time, over the textbook rate. Divide by it to correct.

    There are four: `substrate_tangent`, `substrate_chord`, `product_tangent` and `product_chord`.
    `extent` is the share of the substrate that is gone.
    """
    times = curves.times_from(times_s)
    return _over(times, enzyme_transient.validity(enzyme_transient.Assay.of(constants, initial), times))


def fit_initial_rates(substrate: ArrayLike, rates: ArrayLike) -> dict[str, Any]:
    """`Vmax` and `Km`, with 95% intervals, from initial rates at several concentrations."""
    found: dict[str, Any] = plain(
        rate_law.fit_rates(curves.numbers(substrate, "substrate"), curves.numbers(rates, "rates"))
    )
    return found


def enzyme_constants(enzyme: float, forward: Mapping[str, Any], reverse: Mapping[str, Any]) -> dict[str, Any]:
    """`k1`, `k1r`, `k2`, `k2r` and `Keq`, from a study of each direction at one enzyme concentration.

    A study is what `fit_initial_rates` returns or, with no intervals, `{"Vmax": ..., "Km": ...}`.
    """
    found: dict[str, Any] = plain(rate_law.four_constants(_positive(enzyme, "enzyme"), forward, reverse))
    return found


def _over(times_s: Floats, variables: Mapping[str, Floats]) -> xr.Dataset:
    return xr.Dataset(
        {name: ("time", values) for name, values in variables.items()},
        {"time": ("time", times_s, {"units": "s"})},
    )


def _positive(value: float, what: str) -> float:
    found = curves.numbers(value, what)
    if len(found) != 1 or found[0] < 1e-100:
        raise InputError(f"{what} must be one number above zero")
    return float(found[0])


def _document(result: Mapping[str, Any] | str | os.PathLike[str]) -> Mapping[str, Any]:
    document: object = result
    if isinstance(result, str | os.PathLike):
        path = Path(result) / "result.json" if Path(result).is_dir() else Path(result)
        text = read_text(path, _MAX_RESULT_BYTES)
        try:
            document = json.loads(text)
        except (ValueError, RecursionError):
            raise InputError(f"{path.name} is not JSON; give the result.json of `analyze --out`") from None
    if not isinstance(document, Mapping):
        raise InputError("a design starts from a Result, or the path of its result.json")
    return document
