"""A Result in plain words. Nothing but the standard library is used, so that the Client can too."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

WIDTH = 100


def rounded(parameter: Mapping[str, Any]) -> tuple[str, str]:
    """A value and its interval, to the digits that the interval supports."""
    value, low, high = parameter["value"], parameter["low"], parameter["high"]
    if value is None:
        return "-", "undefined"
    if parameter.get("method") == "fixed":
        return f"{value:g}", "fixed"
    if not parameter["determined"]:
        ends = [f"{word} {end:.3g}" for word, end in (("above", low), ("below", high)) if end is not None]
        return f"({value:.2g})", "not determined" + (f": {' and '.join(ends)}" if ends else "")
    size = max(abs(value), abs(low), abs(high))
    digits = min(8, max(2, 2 + math.floor(math.log10(size / (high - low)) + 0.7))) if high > low else 6
    shown = [f"{number:#.{digits}g}".rstrip(".").replace(".e", "e") for number in (value, low, high)]
    return shown[0], f"{shown[1]} to {shown[2]}"


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def wrapped(text: str, indent: str = "  ") -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent=indent, subsequent_indent=" " * len(indent))


def peak(spectral: Sequence[float], spectrum: Sequence[float | None], unit: str) -> str:
    height, at = max(
        ((value or 0.0, at) for value, at in zip(spectrum, spectral, strict=True)), key=lambda p: abs(p[0])
    )
    return f"{height:.3g}" + (f" at {at:.4g} {unit}".rstrip() if len(spectral) > 1 else "")


def warning_lines(warnings: Sequence[Mapping[str, str]]) -> list[str]:
    lines = ["", "Warnings"] if warnings else []
    for warning in warnings:
        lines += wrapped(f"{warning['message']} [{warning['code']}]", "  - ")
    return lines


def summary_lines(result: Mapping[str, Any]) -> list[str]:
    if calibration := result.get("calibration"):
        return calibration_lines(calibration)
    rank, experiments = result["rank"], result["experiments"]
    rows = sum(len(experiment["values"]) for experiment in experiments)
    lines = wrapped(
        f"{', '.join(e['source'] for e in experiments)}: {rows} by {len(result['spectral'])} points", ""
    )
    if len(result["spectral"]) > 1:
        aside = (
            f" ({rank['detected']} components stand above the noise)" if rank["detected"] > rank["m"] else ""
        )
        lines.append(f"Absorbers: {rank['m']}, of which {rank['s']} change independently{aside}")
    if fit := result.get("fit"):
        lines += _fit_lines(result, fit)
    elif resolution := result.get("resolution"):
        lines += ["", f"Resolved without a mechanism (lack of fit {resolution['lack_of_fit_percent']:.2g}%)"]
        lines += _species_lines(result, resolution["components"])
    return lines + warning_lines(result["warnings"])


def calibration_lines(calibration: Mapping[str, Any]) -> list[str]:
    wavelengths = calibration["wavelengths_nm"]
    return [
        f"Calibrated: {len(wavelengths)} channels from {min(wavelengths):.1f} to {max(wavelengths):.1f} nm; "
        f"glass peaks met to {calibration['wavelength_rms_nm']:.2f} nm, filters to {calibration['absorbance_rms']:.4f}",
        *warning_lines(calibration["warnings"]),
    ]


def _fit_lines(result: Mapping[str, Any], fit: Mapping[str, Any]) -> list[str]:
    chosen = f", the best of {len(fit['candidates'])} tried" if len(fit["candidates"]) > 1 else ""
    lines = ["", f"Model: {fit['model']}   (reduced chi-square {fit['reduced_chi2']:.3g}{chosen})"]
    parameters = fit["parameters"] | fit.get("determined_combinations", {})
    rows = [[name, *rounded(parameter), parameter["unit"]] for name, parameter in parameters.items()]
    for key in ("temperature_dependence", "observed_rates"):
        for name, trend in fit.get(key, {}).items():
            found = {what: each for what, each in trend.items() if isinstance(each, dict)}
            rows += [[f"{what} of {name}", *rounded(each), each["unit"]] for what, each in found.items()]
    lines += table([["", "value", "95% interval", "unit"], *rows])
    for name, scatter in fit.get("repeats", {}).items():
        lines.append(
            f"  {name} over {len(scatter['values'])} shots: mean {scatter['mean']:.4g}, sd {scatter['sd']:.2g}"
        )
    if rivals := fit.get("indistinguishable"):
        lines += wrapped(f"The data cannot tell this from: {'  |  '.join(rivals)}")
    return lines + (["", *_species_lines(result, fit["species"])] if len(fit["species"]) <= 12 else [])


def _species_lines(result: Mapping[str, Any], species: Sequence[Mapping[str, Any]]) -> list[str]:
    unit = result["spectral_unit"].replace("unknown", "")
    # Heights on different detectors cannot be compared, so the peak is that on the first.
    detectors = result.get("detector") or [""] * len(result["spectral"])
    count = detectors.count(detectors[0])
    rows = []
    for one in species:
        spectrum = one["spectrum"][:count]
        told = peak(result["spectral"][:count], spectrum, unit) if any(spectrum) else "colourless"
        told += (
            f", eluting at {one['retention']:g} {result['retention_unit']}" if one.get("retention") else ""
        )
        rows.append([one["name"], told if one.get("determined", True) else "not determined"])
    return table([["species", "peak" if len(result["spectral"]) > 1 else "signal"], *rows])
