"""Figures of spectra and profiles: the model's, and those resolved without one."""

from collections.abc import Iterator, Sequence

import numpy as np

from analysis.report.drawing import (
    Axis,
    Figure,
    Series,
    axis,
    band,
    curve,
    figure,
    first_axis,
    floats,
    signal_name,
    spectral_axis,
    thinned,
    with_choices,
)
from analysis.report.notation import Section, unit

Z_95 = 1.96


def fitted_species(result: Section) -> Iterator[Figure]:
    if not (fit := result.get("fit")):
        return
    species, amount_unit = fit["species"], _amount_unit(result)
    if len(result["spectral"]) > 1:
        series: list[Series] = []
        for colour, one in enumerate(species):
            spectrum, sure = floats(one["spectrum"]), one.get("determined", True)
            if not np.nan_to_num(spectrum).any():
                continue
            if one.get("spectrum_sd"):
                reach = Z_95 * floats(one["spectrum_sd"])
                series.append(band(result["spectral"], spectrum - reach, spectrum + reach, colour))
            series.append(
                curve("line", result["spectral"], spectrum, name=one["name"], colour=colour, dash=not sure)
            )
        caption = (
            "Each species alone" + ", with its 95% band" * any(s["kind"] == "band" for s in series) + "."
        )
        caption += " A dashed spectrum is not determined by the data." * any(s.get("dash") for s in series)
        y = axis(signal_name(result) + f" per {unit(amount_unit)}" * bool(amount_unit))
        yield figure("spectra", "Spectra", caption, spectral_axis(result), y, series)
    y = axis("Concentration", amount_unit) if amount_unit else axis("Relative concentration")
    yield _profiles(result, species, "profiles", "Profiles", "Concentrations by the fitted model.", y)


def resolved_components(result: Section) -> Iterator[Figure]:
    resolution, spectral = result.get("resolution"), result["spectral"]
    # One trace or one spectrum resolves only into itself.
    if (
        not resolution
        or len(spectral) == 1
        or sum(len(each["values"]) for each in result["experiments"]) == 1
    ):
        return
    components = resolution["components"]
    series: list[Series] = []
    for colour, one in enumerate(components):
        spectrum = floats(one["spectrum"])
        spectrum = spectrum / (np.abs(np.nan_to_num(spectrum)).max() or 1.0)
        if one.get("spectrum_low"):
            # Bands are of curves of unit sum.
            low, high = (np.nansum(spectrum) * floats(one[key]) for key in ("spectrum_low", "spectrum_high"))
            series.append(band(spectral, low, high, colour))
        series.append(curve("line", spectral, spectrum, name=one["name"], colour=colour))
    banded = any(one.get("spectrum_low") for one in components)
    doubt = "" if resolution.get("unique") else "Others may fit as well."
    doubt = "The bands hold every solution that they allow." if banded else doubt
    x, y = spectral_axis(result), axis(f"{signal_name(result)} / its peak")
    yield figure(
        "resolved-spectra", "Spectra without a model", f"From the constraints alone. {doubt}", x, y, series
    )
    caption = (
        "The amounts that go with those spectra"
        + ", with their bands" * ("profiles_low" in components[0])
        + "."
    )
    y = axis("Amount, arbitrary scale")
    yield _profiles(result, components, "resolved-profiles", "Profiles without a model", caption, y)


def _profiles(
    result: Section, species: Sequence[Section], name: str, title: str, caption: str, y: Axis
) -> Figure:
    choices = []
    for number, experiment in enumerate(result["experiments"]):
        values = floats(experiment["values"])
        rows = np.argsort(values, kind="stable")[thinned(len(values))]
        series: list[Series] = []
        for colour, one in enumerate(species):
            profile = floats(one["profiles"][number])[rows]
            if one.get("profiles_low"):
                size = sum(map(sum, one["profiles"]))
                low, high = (
                    size * floats(one[key][number])[rows] for key in ("profiles_low", "profiles_high")
                )
                series.append(band(values[rows], low, high, colour))
            # Species that belong to another experiment alone are zero here.
            if profile.any() or len(result["experiments"]) == 1:
                kind = "both" if len(rows) < 30 else "line"
                series.append(curve(kind, values[rows], profile, name=one["name"], colour=colour))
        choices.append((experiment["source"], series))
    return with_choices(figure(name, title, caption, first_axis(result), y, []), choices)


def _amount_unit(result: Section) -> str:
    """Empty where concentrations are only relative."""
    recipe, fit = result.get("recipe", {}), result["fit"]
    equilibrium = recipe.get("equilibrium") or {}
    if fit["model"] == "complexes" or equilibrium.get("totals") or equilibrium.get("stocks"):
        return "M"
    if equilibrium or result["experiments"][0]["axis"] != "time":
        return ""
    relative = any(notice["code"] == "no_concentrations" for notice in result["warnings"])
    given = all(experiment.get("initial") for experiment in result["experiments"])
    return str(recipe.get("concentration_unit", "uM")) if given and not relative else ""
