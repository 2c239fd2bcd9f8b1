"""Figures that set the answer against the data: the spectra as measured, the fit, residuals and rank."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.report.drawing import (
    Figure,
    Series,
    axis,
    curve,
    figure,
    first_axis,
    floats,
    signal_name,
    spectral_axis,
    surface,
    thinned,
    with_choices,
)
from analysis.report.notation import Section, number, quantity
from analysis.schema.dataset import Floats

TRACES, SPECTRA, MAP_ROWS = 4, 12, 400


@dataclass(frozen=True)
class _Preview:
    """One experiment's thinned data, rows by channels, with the first axis ascending."""

    source: str
    values: Floats
    spectral: Floats
    data: Floats
    sd: Floats
    model: Floats | None


def data_and_residuals(result: Section) -> Iterator[Figure]:
    experiments = result["experiments"]
    previews = [_preview(result, place) for place, each in enumerate(experiments) if each.get("preview")]
    if not previews:
        return
    if max(len(preview.values) for preview in previews) > 1:
        yield _traces(result, previews)
        if previews[0].model is not None:
            yield _residuals(result, previews)
    if len(result["spectral"]) > 1:
        yield _measured(result, previews)


def singular_values(result: Section) -> Iterator[Figure]:
    rank = result["rank"]
    values = floats(rank.get("singular_values", []))
    if len(values) < 2:
        return
    places = np.arange(1, len(values) + 1)
    aside = np.isin(places, [entry["component"] for entry in rank["set_aside"]])
    groups = (
        ("absorber", (places <= rank["detected"]) & ~aside, {"colour": 0}),
        ("set aside", aside, {"colour": 1, "open": True}),
        ("noise", (places > rank["detected"]) & ~aside, {"colour": "grey", "open": True}),
    )
    # Exact data has singular values of zero, which a logarithmic axis cannot show.
    shown = values > 0
    series = [
        curve("points", places[these & shown], values[these & shown], name=name, **style)
        for name, these, style in groups
        if (these & shown).any()
    ]
    edge = [rank["noise_edge"]] * 2
    series.append(curve("line", [0.5, len(values) + 0.5], edge, name="noise edge", colour="grey", dash=True))
    caption = "Of the data divided by its noise. Noise alone stays below the edge."
    x, y = axis("Component", whole=True), axis("Singular value", log=True)
    yield figure("singular-values", "Singular values", caption, x, y, series)


def _preview(result: Section, place: int) -> _Preview:
    experiment, noise = result["experiments"][place], result["noise"]
    preview, values = experiment["preview"], floats(experiment["values"])
    order = np.argsort(values[preview["rows"]], kind="stable")
    rows, channels = np.array(preview["rows"])[order], np.array(preview["channels"])
    species = (result.get("fit") or {}).get("species") or (result.get("resolution") or {}).get("components")
    model = None
    if species:
        profiles = floats([one["profiles"][place] for one in species])[:, rows]
        model = profiles.T @ floats([one["spectrum"] for one in species])[:, channels]
    sd = np.outer(floats(noise["row_factors"][place])[rows], floats(noise["spectral_sd"])[channels])
    spectral = floats(result["spectral"])[channels]
    return _Preview(experiment["source"], values[rows], spectral, floats(preview["data"])[order], sd, model)


def _telling_channels(previews: list[_Preview]) -> list[int]:
    """Each is the channel with the clearest change that those before it do not already show."""
    scaled = [(p.data if p.model is None else p.model) / np.median(p.sd, axis=0) for p in previews]
    whole = np.nan_to_num(np.vstack([each - each[0] for each in scaled]))
    whole -= whole.mean(axis=0)
    left, chosen = whole.copy(), list[int]()
    free = np.ones(whole.shape[1], dtype=bool)
    while len(chosen) < TRACES and free.any():
        # Once the changes are used up, the largest elsewhere in the spectrum come next.
        best = int(np.argmax(np.where(free, np.linalg.norm(left + 0.01 * whole, axis=0), -1.0)))
        chosen.append(best)
        free[np.abs(np.arange(len(free)) - best) <= len(free) // 12] = False
        if size := left[:, best] @ left[:, best]:
            left -= np.outer(left[:, best], left[:, best] @ left) / size
    return chosen


def _channel_name(result: Section, at: float) -> str:
    return (
        quantity(at, result["spectral_unit"], 4)
        if result["spectral_unit"] != "unknown"
        else f"channel {at:g}"
    )


def _traces(result: Section, previews: list[_Preview]) -> Figure:
    def trace(preview: _Preview, channel: int, name: str, colour: int) -> list[Series]:
        rows = thinned(len(preview.values))
        x, y = preview.values[rows], preview.data[rows, channel]
        if preview.model is None:
            return [curve("both", x, y, name=name, colour=colour)]
        fitted = curve("line", x, preview.model[rows, channel], colour=colour, fit=True, of=name)
        return [curve("points", x, y, name=name, colour=colour, faint=True), fitted]

    channels, single = _telling_channels(previews), len(result["spectral"]) == 1
    names = {c: "data" if single else _channel_name(result, previews[0].spectral[c]) for c in channels}
    if len(previews) == 1:
        shown = [
            s for colour, c in enumerate(sorted(channels)) for s in trace(previews[0], c, names[c], colour)
        ]
        choices = [("", shown)]
    else:
        choices = [
            (names[c], [s for colour, p in enumerate(previews) for s in trace(p, c, p.source, colour)])
            for c in channels
        ]
    fitted = previews[0].model is not None
    lines = "the fitted model" if result.get("fit") else "the resolved components"
    caption = f"Points are measured, lines are {lines}." if fitted else "Where the data changes most."
    title, y = "Data against fit" if fitted else "Traces", axis(signal_name(result))
    return with_choices(figure("fit", title, caption, first_axis(result), y, []), choices)


def _residuals(result: Section, previews: list[_Preview]) -> Figure:
    choices, single = [], len(result["spectral"]) == 1
    for preview in previews:
        assert preview.model is not None
        misses = (preview.data - preview.model) / preview.sd
        if single:
            rows = thinned(len(preview.values), 1500)
            series = [curve("points", preview.values[rows], misses[rows, 0], colour=0, faint=True)]
        else:
            rows = _distinct(preview.values)
            limit = max(3.0, float(np.quantile(np.abs(np.nan_to_num(misses)), 0.99)))
            series = [
                surface(preview.values[rows], preview.spectral, misses[rows], "Residual / noise", limit)
            ]
        choices.append((preview.source, series))
    caption = "Data less fit, in units of the noise. A good fit leaves no pattern, and little beyond ±3."
    y = axis("Residual / noise") if single else spectral_axis(result)
    return with_choices(figure("residuals", "Residuals", caption, first_axis(result), y, []), choices)


def _distinct(values: Floats) -> NDArray[np.intp]:
    """A map has room for one row at each value."""
    rows = np.unique(values, return_index=True)[1]
    return rows[thinned(len(rows), MAP_ROWS)]


def _measured(result: Section, previews: list[_Preview]) -> Figure:
    of_unit, choices = result["experiments"][0]["unit"], []
    for preview in previews:
        # Even steps of change, not of time, so that a fast phase gets its share of the lines.
        # Among few rows, or the way would be mostly noise.
        rows = thinned(len(preview.values), 5 * SPECTRA)
        steps = np.linalg.norm(np.nan_to_num(np.diff(preview.data[rows], axis=0)), axis=1)
        way = np.concatenate([[0], steps.cumsum()])
        rows = rows[np.unique([*np.searchsorted(way, np.linspace(0, way[-1], SPECTRA)[:-1]), len(way) - 1])]
        series = []
        for place, row in enumerate(rows):
            label = quantity(preview.values[row], of_unit) if of_unit else number(preview.values[row])
            name = {"name": label} if len(rows) > 1 and place in (0, len(rows) - 1) else {"of": label}
            shade = place / max(len(rows) - 1, 1)
            series.append(curve("line", preview.spectral, preview.data[row], shade=shade, **name))
        choices.append((preview.source, series))
    caption = "From dark to light, in even steps of change." if len(choices[0][1]) > 1 else ""
    base = figure(
        "data", "Spectra as measured", caption, spectral_axis(result), axis(signal_name(result)), []
    )
    return with_choices(base, choices)
