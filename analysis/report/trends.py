"""Figures of constants against conditions, and of binding curves."""

from collections.abc import Iterator

import numpy as np
from scipy.constants import R, zero_Celsius

from analysis.report.drawing import (
    Figure,
    Series,
    axis,
    curve,
    error_bars,
    figure,
    floats,
    thinned,
    with_choices,
)
from analysis.report.notation import Section, unit
from analysis.schema.dataset import Floats

_DIRECTIONS = {1: "oxygenation", -1: "deoxygenation", 0: "measured"}
# Beyond this, noise rules a Hill plot.
HILL_RANGE = (0.02, 0.98)


def arrhenius(result: Section) -> Iterator[Figure]:
    fit = result.get("fit") or {}
    parameters, choices = fit.get("parameters", {}), []
    for name, trend in fit.get("temperature_dependence", {}).items():
        celsius = floats(trend["temperature_c"])
        own = [parameters.get(f"{name}_{each:g}C", {}) for each in celsius]
        bars = error_bars(*([each.get(end) for each in own] for end in ("low", "high")))
        points = curve(
            "points", 1000 / (celsius + zero_Celsius), trend["values"], name="measured", colour=0, **bars
        )
        kelvin = _span(celsius) + zero_Celsius
        line = 10 ** (trend["log10_A"]["value"] - 1000 * trend["Ea"]["value"] / (R * kelvin * np.log(10)))
        series = [points, curve("line", 1000 / kelvin, line, name="Arrhenius law", colour=0, fit=True)]
        choices.append((name, trend["log10_A"]["unit"].removeprefix("log10 of "), series))
    caption = "Each point was fitted at its own temperature, and has its 95% interval."
    for name, rate in parameters.items():
        if energy := parameters.get(f"Ea_{name}") or parameters.get(f"dH_{name}"):
            caption = (
                "The law as fitted to all runs at once. The marks are their temperatures, not separate fits."
            )
            choices.append(
                (name, rate["unit"], _law(result, rate, energy, eyring=f"dH_{name}" in parameters))
            )
    if choices:
        name, of_unit, _ = choices[0]
        y = axis(name, of_unit, log=True) if len(choices) == 1 else axis("Rate constant", log=True)
        base = figure("arrhenius", "Arrhenius plot", caption, axis("1000 / T", "1/K"), y, [])
        yield with_choices(base, [(f"{name} ({unit(of_unit)})", series) for name, of_unit, series in choices])


def _span(values: Floats) -> Floats:
    return np.linspace(values.min(), values.max(), 20)


def _law(result: Section, rate: Section, energy: Section, *, eyring: bool) -> list[Series]:
    reference = zero_Celsius + result.get("recipe", {}).get("kinetics", {}).get(
        "reference_temperature_c", 25.0
    )
    measured = np.unique(floats([each["temperature_c"] for each in result["experiments"]])) + zero_Celsius
    series = []
    for kind, name, kelvin in (("line", "fitted law", _span(measured)), ("points", "runs", measured)):
        exponent = np.clip(-1000 * energy["value"] / R * (1 / kelvin - 1 / reference), -300, 300)
        values = rate["value"] * np.exp(exponent) * (kelvin / reference if eyring else 1.0)
        series.append(curve(kind, 1000 / kelvin, values, name=name, colour=0, open=True))
    return series


def observed_rates(result: Section) -> Iterator[Figure]:
    trends = (result.get("fit") or {}).get("observed_rates")
    if not trends:
        return
    series = []
    for colour, (name, trend) in enumerate(trends.items()):
        ends = floats([0, max(trend["concentrations"])])
        line = trend["intercept"]["value"] + trend["slope"]["value"] * ends
        series.append(curve("points", trend["concentrations"], trend["values"], name=name, colour=colour))
        series.append(curve("line", ends, line, colour=colour, fit=True, of=name))
    x = axis(trend["species"], result.get("recipe", {}).get("concentration_unit", "uM"))
    y = axis("Observed rate", trend["intercept"]["unit"])
    yield figure(
        "observed-rates",
        "Observed rates",
        "Each run fitted alone, and the straight line through them.",
        x,
        y,
        series,
    )


def binding(result: Section) -> Iterator[Figure]:
    if not (oxygen := result.get("oxygen")):
        return
    po2, seen, fitted, direction = (
        np.concatenate([floats(each) for each in oxygen[key]])
        for key in ("po2", "saturation", "fitted_saturation", "direction")
    )
    plain: list[Series] = []
    hill: list[Series] = []

    def add(kind: str, chosen: Floats, saturation: Floats, **style: object) -> None:
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(po2[rows])][thinned(len(rows))]
        plain.append(curve(kind, po2[rows], 100 * saturation[rows], **style))
        rows = rows[(po2[rows] > 0) & (saturation[rows] > HILL_RANGE[0]) & (saturation[rows] < HILL_RANGE[1])]
        odds = saturation[rows] / (1 - saturation[rows])
        hill.append(curve(kind, np.log10(po2[rows]), np.log10(odds), **style))

    for colour, sign in enumerate(sorted(np.unique(direction), reverse=True)):
        add(
            "points", direction == sign, seen, name=_DIRECTIONS[int(sign)], colour=colour, faint=len(po2) > 60
        )
    add("line", np.ones(len(po2)), fitted, of="fit", colour="black", fit=True)
    corrected = ", corrected for the electrode's lag" * bool(oxygen.get("lag_percent"))
    crowded = bool(8 * (oxygen["P50"]["value"] or np.inf) < po2.max())
    x, y = axis("pO₂", "mmHg", switch=True, log=crowded), axis("Saturation (%)")
    yield figure(
        "binding", "Binding curve", f"Points are measured{corrected}. The line is the fit.", x, y, plain
    )
    x, y = axis("log₁₀ (pO₂ / mmHg)"), axis("log₁₀ [Y / (1 - Y)]")
    caption = "Y is the saturation, from 2% to 98%. The slope where the line crosses zero is the Hill slope."
    yield figure("hill", "Hill plot", caption, x, y, hill)


def calibration_figures(calibration: Section) -> Iterator[Figure]:
    wavelengths = floats(calibration["wavelengths_nm"])
    scale = [curve("both", np.arange(1, len(wavelengths) + 1), wavelengths, colour=0)]
    nm = axis("Wavelength", "nm")
    yield figure("scale", "Wavelength scale", "In the order of the scan.", axis("Channel"), nm, scale)
    order = np.argsort(wavelengths)
    sd = np.sqrt(floats(calibration["electronic_variance"]) + floats(calibration["photon_variance"]))
    noise = [curve("both", wavelengths[order], sd[order], colour=0)]
    y = axis("Standard deviation (absorbance)", log=True)
    yield figure("noise", "Noise", "Of one scan through the solvent.", nm, y, noise)
    stray = [curve("both", wavelengths[order], 100 * floats(calibration["stray_share"])[order], colour=0)]
    yield figure(
        "stray", "Stray light", "It is corrected for in every run.", nm, axis("Share of the light (%)"), stray
    )
