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
    """Each species' concentration over time.

    Args:
        mechanism: As in a recipe, such as "A -> B -> C".
        constants: Every rate constant by name, in 1/s or per concentration unit and second.
        initial: Concentrations at the moment of mixing. A species that is left out starts at zero.
        times_s: Seconds since mixing. By default, 201 times until the reaction is all but over.

    Returns:
        A Dataset over `time`, with a variable for each species.

    Example:
        >>> curves = simulate("A -> B", {"k1": 2}, {"A": 10}, [0.5])
        >>> round(curves["B"].item(), 3)
        6.321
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
    """The next experiment that best tightens a constant, or tells the mechanism from a rival.

    Start from a Result, or else from `mechanism` and `constants`.

    Args:
        result: A Result, or the path of its result.json.
        target: The constant or derived quantity to tighten. By default, all of them.
        rival: In place of `target`: a mechanism to tell apart.
        initial: For each species, the range of concentrations that may be mixed, or one number to hold it.
        duration_s: The same for the length of the record, in seconds.
        points: How many spectra the record has. By default, as many as before.
        mechanism: Without a Result: the mechanism.
        constants: Guesses of its rate constants.
        silent: Its colourless species.
        derived: Formulas that may be the `target`, such as {"Kd": "k1r / k1"}.
        experiments: Those already made, each with `initial`, `duration_s` and optionally `points`.
        noise: The standard deviation of a measured concentration. By default 1% of the largest.

    Returns:
        The `experiment` to make, the errors expected before and after it, and `warnings`.

    Example:
        >>> plan = design(mechanism="A -> B", constants={"k1": 2}, initial={"A": (1, 10)})
        >>> plan["experiment"]["initial"]
        {'A': 10.0}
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
    """Arrhenius's and Eyring's parameters, from rate constants that were fitted apart.

    Args:
        temperatures_c: In degrees Celsius.
        rates: The rate constant at each.
        unit: Of the rates. `dS` is given only for "1/s".

    Returns:
        Estimates of `Ea` and `dH` in kJ/mol, `log10_A`, and `dS` in J/(mol K), with errors from the scatter.

    Example:
        >>> round(activation_parameters([10, 20, 30], [1.0, 2.0, 3.82])["Ea"]["value"], 1)
        47.8
    """
    temperatures = curves.numbers(temperatures_c, "temperatures_c")
    return trends.activation_parameters(temperatures, curves.numbers(rates, "rates"), unit).to_document()


def integrated_rate_law(
    times_s: ArrayLike,
    substrate: float,
    forward: Mapping[str, Any],
    reverse: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Substrate and product over time, by the integrated steady-state rate law.

    Args:
        times_s: Seconds since mixing.
        substrate: Its concentration at mixing.
        forward: {"Vmax": ..., "Km": ...}, in concentration per second and concentration.
        reverse: The same for the product's way back. By default the reaction is irreversible.

    Returns:
        A Dataset over `time`, with `S` and `P`.

    Example:
        >>> round(integrated_rate_law([10], 20, {"Vmax": 1, "Km": 5})["P"].item(), 2)
        7.61
    """
    times, start = curves.times_from(times_s), _positive(substrate, "substrate")
    back = (0.0, np.inf) if reverse is None else rate_law.limits_of(reverse, "reverse")
    left = rate_law.substrate_left(times, start, rate_law.limits_of(forward, "forward"), back)
    return _over(times, {"S": left, "P": start - left})


def perturbation_solution(
    times_s: ArrayLike, constants: Mapping[str, float], initial: Mapping[str, float]
) -> xr.Dataset:
    """The curves of E + S <-> ES <-> E + P in closed form, to first order in E0/S0 (Cochran 1977).

    Args:
        times_s: Seconds since mixing.
        constants: `k1`, `k1r`, `k2` and optionally `k2r`.
        initial: The concentrations of `E` and `S`. Too much enzyme for the approximation draws a warning.

    Returns:
        A Dataset over `time`, with `E`, `S`, `ES` and `P`.

    Example:
        >>> curves = perturbation_solution([1], {"k1": 1, "k1r": 9, "k2": 1}, {"E": 0.01, "S": 10})
        >>> round(curves["ES"].item(), 3)
        0.005
    """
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

    Args:
        times_s: Seconds since mixing.
        constants: `k1`, `k1r`, `k2` and optionally `k2r`, of E + S <-> ES <-> E + P.
        initial: The concentrations of `E` and `S`.

    Returns:
        A Dataset over `time`, with `substrate_tangent`, `substrate_chord`, `product_tangent` and `product_chord`,
        and `extent`: the share of the substrate that is gone.

    Example:
        >>> ratios = validity_ratios([200], {"k1": 1, "k1r": 9, "k2": 1}, {"E": 0.01, "S": 10})
        >>> round(ratios["product_tangent"].item(), 2)
        0.95
    """
    times = curves.times_from(times_s)
    return _over(times, enzyme_transient.validity(enzyme_transient.Assay.of(constants, initial), times))


def fit_initial_rates(substrate: ArrayLike, rates: ArrayLike) -> dict[str, Any]:
    """Vmax and Km from initial rates, by least squares on v = Vmax S / (Km + S).

    Args:
        substrate: The concentration in each assay.
        rates: The initial rate in each, as a positive number.

    Returns:
        Estimates of `Vmax` and `Km`, in the units of the rates and the concentrations, with 95% intervals.

    Example:
        >>> round(fit_initial_rates([1, 2, 8, 18], [1.0, 1.5, 2.4, 2.7])["Km"]["value"], 3)
        2.0
    """
    found: dict[str, Any] = plain(
        rate_law.fit_rates(curves.numbers(substrate, "substrate"), curves.numbers(rates, "rates"))
    )
    return found


def enzyme_constants(enzyme: float, forward: Mapping[str, Any], reverse: Mapping[str, Any]) -> dict[str, Any]:
    """The four rate constants of E + S <-> ES <-> E + P, from a study of each direction.

    Args:
        enzyme: Its concentration, the same in both studies.
        forward: What `fit_initial_rates` returned or, with no intervals, {"Vmax": ..., "Km": ...}.
        reverse: The same, starting from the product.

    Returns:
        Estimates of `k1`, `k1r`, `k2`, `k2r` and `Keq`.

    Example:
        >>> enzyme_constants(0.5, {"Vmax": 4, "Km": 10}, {"Vmax": 1, "Km": 20})["k2"]["value"]
        8.0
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
