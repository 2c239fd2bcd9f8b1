"""What only chromatograms have: elution shapes, and more than one detector."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from analysis.report.drawing import Figure, Series, axis, curve, figure, floats
from analysis.report.notation import Section

_DETECTORS = {"dad": "diode array", "mass": "masses"}
_ON_CHANNELS = ("spectrum", "spectrum_sd", "spectrum_low", "spectrum_high")


def elution_shapes(result: Section) -> Iterator[Figure]:
    if "retention" not in result:
        return
    fit, components = result.get("fit"), (result.get("resolution") or {}).get("components", [])
    retention, drifting = result["retention"], False
    series: list[Series] = []
    for colour, one in enumerate(fit["species"] if fit else components):
        if not any(one.get("elution", [])):
            continue
        series.append(curve("line", retention, one["elution"], name=one["name"], colour=colour))
        drifting |= not one.get("trilinear", True)
    if series:
        caption = (
            "Each peak has unit sum."
            + " One that drifts is shown as its mean over the injections." * drifting
        )
        x, y = axis("Retention time", result["retention_unit"]), axis("Share of the peak")
        yield figure("elution", "Elution shapes", caption, x, y, series)


def by_detector(result: Section) -> Iterator[tuple[str, Section]]:
    """The Result as each detector alone sees it, since wavelengths and masses cannot share an axis."""
    detectors = np.array(result.get("detector", []))
    if len(set(detectors)) < 2:
        yield "", result
        return
    for name in dict.fromkeys(detectors.tolist()):
        own = _on_channels(result, np.flatnonzero(detectors == name).tolist())
        own["spectral_unit"] = "m/z" if name == "mass" else "nm" if name == "dad" else "unknown"
        yield _DETECTORS.get(name, name), own


def _on_channels(result: Section, kept: list[int]) -> dict[str, Any]:
    def take(values: list[Any] | None) -> list[Any] | None:
        return values and [values[channel] for channel in kept]

    own = {**result, "spectral": take(result["spectral"]), "experiments": []}
    own["noise"] = result["noise"] | {"spectral_sd": take(result["noise"]["spectral_sd"])}
    for part, key in (("fit", "species"), ("resolution", "components")):
        if result.get(part):
            cut = [one | {name: take(one.get(name)) for name in _ON_CHANNELS} for one in result[part][key]]
            own[part] = result[part] | {key: cut}
    for experiment in result["experiments"]:
        preview = experiment["preview"]
        columns = np.isin(preview["channels"], kept)
        channels = np.searchsorted(kept, np.array(preview["channels"])[columns])
        preview = preview | {"channels": channels, "data": floats(preview["data"])[:, columns]}
        own["experiments"].append(experiment | {"preview": preview if columns.any() else None})
    return own
