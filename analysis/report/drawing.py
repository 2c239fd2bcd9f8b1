"""How a figure is described. static/figure.js draws it, and alone knows colours, fonts and Plotly.

A figure has axes `x` and `y`, and `series`. Where one picture cannot hold all experiments it has
`choices` too, each with its own series.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.report.notation import AXES, Section, unit
from analysis.schema.dataset import UNKNOWN_UNIT, Floats
from analysis.schema.json_values import plain

Figure = dict[str, Any]
Series = dict[str, Any]
Axis = dict[str, Any]

MOST_POINTS = 600
HIGHEST_ABSORBANCE = 6.0


def floats(values: ArrayLike | None) -> Floats:
    """None becomes NaN."""
    return np.asarray(values, dtype=np.float64)


def figure(name: str, title: str, caption: str, x: Axis, y: Axis, series: list[Series]) -> Figure:
    return {"name": name, "title": title, "caption": caption, "x": x, "y": y, "series": series}


def with_choices(base: Figure, choices: Sequence[tuple[str, list[Series]]]) -> Figure:
    if len(choices) == 1:
        return base | {"series": choices[0][1]}
    return base | {"choices": [{"label": label, "series": series} for label, series in choices]}


def axis(name: str, of_unit: str = "", **more: Any) -> Axis:
    return {"label": f"{name} ({unit(of_unit)})" if unit(of_unit) else name, **more}


def curve(kind: str, x: ArrayLike, y: ArrayLike, **style: Any) -> Series:
    """A `line`, `points` or `both`. `style` may hold `name`, `colour` (a place in the palette, or "grey"),
    `shade` (0 to 1 along a gradient), `dash` and `open`."""
    return {"kind": kind, "x": _short(x, 8), "y": _short(y), **style}


def band(x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: int) -> Series:
    return {"kind": "band", "x": _short(x, 8), "low": _short(low), "high": _short(high), "colour": colour}


def error_bars(low: ArrayLike, high: ArrayLike) -> dict[str, Any]:
    return {"low": _short(low), "high": _short(high)}


def surface(x: ArrayLike, y: ArrayLike, z: Floats, label: str, limit: float | None = None) -> Series:
    """`z` has a row for each x. With a limit, its colours diverge from zero."""
    return {
        "kind": "map",
        "x": _short(x, 8),
        "y": _short(y, 8),
        "z": _short(z, 3),
        "label": label,
        "limit": limit,
    }


def thinned(count: int, most: int = MOST_POINTS) -> NDArray[np.intp]:
    """Places that show a curve on a linear axis and on a logarithmic one."""
    if count <= most:
        return np.arange(count)
    places = np.concatenate([np.linspace(0, count - 1, most * 3 // 4), np.geomspace(1, count - 1, most // 4)])
    return np.unique(places.round().astype(np.intp))


def spectral_axis(result: Section) -> Axis:
    of_unit = result["spectral_unit"]
    if of_unit == "m/z":
        return axis(of_unit)
    return axis("Wavelength" if of_unit == "nm" else "Channel", of_unit)


def signal_name(result: Section) -> str:
    """Files do not say what they hold. Counts, volts and millidegrees must not be called absorbance."""
    experiments = result["experiments"]
    if "retention" in result:
        return "Peak area"
    if all(each.get("instrument") for each in experiments):
        return "Absorbance"
    values = np.nan_to_num(
        np.concatenate([floats(e.get("preview", {}).get("data", [0])).ravel() for e in experiments])
    )
    spectra = len(result["spectral"]) > 1 and result["spectral_unit"] == "nm"
    return "Absorbance" if spectra and np.quantile(np.abs(values), 0.99) <= HIGHEST_ABSORBANCE else "Signal"


def first_axis(result: Section) -> Axis:
    experiments = result["experiments"]
    name, of_unit = experiments[0]["axis"], experiments[0]["unit"]
    if name != "time":
        return axis(AXES.get(name, name), "mmHg" if name == "po2" else of_unit * (name != "ph"))
    log = any(_crowds_at_the_start(experiment) for experiment in experiments)
    label = axis("Time", of_unit) if of_unit != UNKNOWN_UNIT else axis("Time (unit not given)")
    return label | {"log": log, "switch": True}


def _crowds_at_the_start(experiment: Section) -> bool:
    """Whether a linear axis would squeeze half of the change into its first twentieth."""
    if not (preview := experiment.get("preview")):
        return False
    times, data = floats(experiment["values"])[preview["rows"]], floats(preview["data"])
    after = times > 0
    if len(times) < 10 or after.mean() < 0.8 or times[-1] < 30 * times[after][0]:
        return False
    moved = np.linalg.norm(np.nan_to_num(data - data[0]), axis=1)
    return bool(times[np.argmax(moved >= moved.max() / 2)] < 0.05 * times[-1])


def _short(values: ArrayLike, digits: int = 5) -> Any:
    """More digits than a picture can show would only make the report large."""
    array = floats(values)
    rounded = np.array([float(f"{value:.{digits}g}") for value in array.ravel().tolist()])
    return plain(rounded.reshape(array.shape))
