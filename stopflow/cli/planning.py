"""The commands for before an experiment: a mechanism's curves, and the best experiment to make next."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from stopflow._printing import table, warning_lines
from stopflow.cli.console import Json, progress, say, show, show_json

Constants = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE,...", help='Such as "k1=12,k2=1.5".')
]
_SHOWN_TIMES = 21


def simulate(
    mechanism: Annotated[str, typer.Argument(help='Such as "A -> B -> C".')],
    constants: Constants = None,
    initial: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE,...", help="Concentrations at mixing; others are 0."),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(help="In seconds. By default, until the reaction is all but over.")
    ] = None,
    points: Annotated[int, typer.Option(min=2, max=1_000_000, help="Evenly spaced times.")] = 201,
    to: Annotated[Path | None, typer.Option(help="Write the curves to this CSV file.")] = None,
    as_json: Json = False,
) -> None:
    """Compute a mechanism's concentrations over time."""
    import numpy as np

    from stopflow import kinetics

    # isort: split
    from analysis.io.writing import csv_bytes
    from stopflow.cli.writing import write_export

    rates, amounts = _numbers(constants, "--constants"), _numbers(initial, "--initial")
    if duration is None:
        duration = float(kinetics.simulate(mechanism, rates, amounts)["time"][-1])
    if not 0 < duration < 1e100:
        raise typer.BadParameter("it must be above zero", param_hint="--duration")
    curves = kinetics.simulate(mechanism, rates, amounts, np.linspace(0, duration, points))
    species = {str(name): curve.values.tolist() for name, curve in curves.items()}
    times_s = curves["time"].values.tolist()
    header, rows = ["Time (s)", *species], list(zip(times_s, *species.values(), strict=True))
    if to is not None:
        write_export(to, csv_bytes([header, *rows]))
        say(f"Wrote {points} times to {to}")
    if as_json:
        show_json({"model": curves.attrs["mechanism"], "times_s": times_s, "species": species})
    elif to is None:
        chosen = np.unique(np.linspace(0, points - 1, _SHOWN_TIMES).round().astype(int))
        show(table([header, *([f"{value:.5g}" for value in rows[row]] for row in chosen)]))


def design(
    result: Annotated[
        Path | None,
        typer.Argument(help="The result.json of an analysis. Or give --mechanism and --constants."),
    ] = None,
    target: Annotated[str | None, typer.Option(help="The constant to tighten. By default, all.")] = None,
    rival: Annotated[str | None, typer.Option(help="A mechanism to tell apart from this one.")] = None,
    initial: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LOW:HIGH,...", help="Ranges; a single value is held.")
    ] = None,
    duration: Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="In seconds.")] = None,
    points: Annotated[int | None, typer.Option(help="Spectra in the new run. By default, as before.")] = None,
    mechanism: Annotated[str | None, typer.Option(help="In place of a result.")] = None,
    constants: Constants = None,
    silent: Annotated[list[str] | None, typer.Option(metavar="NAME,...", help="Colourless species.")] = None,
    derived: Annotated[
        list[str] | None, typer.Option(metavar="NAME=FORMULA", help='Such as "Km=(k1r+k2)/k1".')
    ] = None,
    made: Annotated[
        list[str] | None, typer.Option(help='A run already made: "S=5,duration_s=60,points=100". Repeatable.')
    ] = None,
    noise: Annotated[
        float | None, typer.Option(help="Of one concentration in one spectrum. By default 1% of the largest.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Propose the experiment that best tightens a constant, or tells two mechanisms apart."""
    from stopflow import kinetics

    experiments: list[dict[str, Any]] = []
    for text in made or ():
        amounts = _numbers([text], "--made")
        timing: dict[str, float] = {
            key: amounts.pop(key) for key in ("duration_s", "points") if key in amounts
        }
        experiments.append({"initial": amounts, **timing})
    with progress() as update:
        update("Trying experiments")
        plan = kinetics.design(
            result,
            target=target,
            rival=rival,
            initial={name: _range(text, "--initial") for name, text in _pairs(initial, "--initial").items()},
            duration_s=None if duration is None else _range(duration, "--duration"),
            points=points,
            mechanism=mechanism,
            constants=_numbers(constants, "--constants"),
            silent=_items(silent),
            derived=_pairs(derived, "--derived"),
            experiments=experiments,
            noise=noise,
        )
    show_json(plan) if as_json else show(_plan_lines(plan))


def _plan_lines(plan: Mapping[str, Any]) -> list[str]:
    run = plan["experiment"]
    settings = [(name, name, amount, plan["concentration_unit"]) for name, amount in run["initial"].items()]
    settings.append(("duration_s", "duration", run["duration_s"], plan["time_unit"]))
    rows = [
        [label, f"{value:.4g} {unit}", "at its bound" if key in plan["at_bound"] else ""]
        for key, label, value, unit in settings
    ]
    rows.append(["spectra", str(len(run["times_s"])), ""])
    rows += [] if run["temperature_c"] is None else [["temperature", f"{run['temperature_c']:g} C", ""]]
    lines = [f"Next experiment for {plan['model']}", *table(rows), ""]
    if rival := plan.get("rival"):
        now = "" if rival["chi2_now"] is None else f", against {rival['chi2_now']:.3g} now"
        lines.append(f"{rival['model']} would then miss by a chi-square of {rival['chi2_after']:.3g}{now}.")
    else:
        errors = [
            [
                name,
                f"{each['value']:.4g}",
                *(_error(each[f"standard_error_{k}"]) for k in ("now", "after")),
                each["unit"],
            ]
            for name, each in plan["parameters"].items()
        ]
        lines += table([["", "value", "standard error now", "after", "unit"], *errors])
    return lines + warning_lines(plan["warnings"])


def _error(error: float | None) -> str:
    return "not determined" if error is None else f"{error:.2g}"


def _items(texts: list[str] | None) -> list[str]:
    return [item.strip() for text in texts or () for item in re.split("[,;]", text) if item.strip()]


def _pairs(texts: list[str] | None, flag: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in _items(texts):
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise typer.BadParameter(f"{item!r} is not NAME=VALUE (decimals take a point)", param_hint=flag)
        if name in pairs:
            raise typer.BadParameter(f"{name} is given twice", param_hint=flag)
        pairs[name] = value
    return pairs


def _numbers(texts: list[str] | None, flag: str) -> dict[str, float]:
    return {name: _number(text, flag) for name, text in _pairs(texts, flag).items()}


def _range(text: str, flag: str) -> tuple[float, float]:
    low, colon, high = text.partition(":")
    return _number(low, flag), _number(high if colon else low, flag)


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a number", param_hint=flag) from None
