"""A Result as CSV tables."""

from collections.abc import Iterator, Mapping
from typing import Any

from analysis.io.writing import csv_bytes

TABLE_NAMES = {
    f"{name}.csv"
    for name in (
        "rank",
        "warnings",
        "parameters",
        "spectra",
        "profiles",
        "candidates",
        "elution",
        "resolved-spectra",
        "resolved-profiles",
    )
}

_Rows = Iterator[list[object]]
_PARAMETER_COLUMNS = ("value", "low", "high", "standard_error", "unit", "determined", "method")


def result_tables(result: Mapping[str, Any]) -> dict[str, bytes]:
    """File names and their contents."""
    tables = {
        "rank.csv": _rank(result["rank"]),
        "warnings.csv": _records(result["warnings"], ("code", "message")),
    }
    if fit := result.get("fit"):
        tables["parameters.csv"] = _parameters(fit)
        tables["spectra.csv"] = _spectra(result, fit["species"])
        tables["profiles.csv"] = _profiles(result, fit["species"])
        if fit["candidates"]:
            tables["candidates.csv"] = _records(fit["candidates"], ("model", "score", "group", "physical"))
    if resolution := result.get("resolution"):
        tables["resolved-spectra.csv"] = _spectra(result, resolution["components"])
        tables["resolved-profiles.csv"] = _profiles(result, resolution["components"])
    if "retention" in result:
        tables["elution.csv"] = _elution(
            result, (fit or {}).get("species") or (resolution or {}).get("components", [])
        )
    return {name: csv_bytes(rows) for name, rows in tables.items()}


def _records(records: list[dict[str, Any]], keys: tuple[str, ...]) -> _Rows:
    yield list(keys)
    yield from ([record.get(key) for key in keys] for record in records)


def _rank(rank: Mapping[str, Any]) -> _Rows:
    reasons = {entry["component"]: entry["reason"] for entry in rank["set_aside"]}
    yield ["component", "singular value", "noise edge", "verdict"]
    for number, value in enumerate(rank["singular_values"], 1):
        verdict = f"set aside: {reasons[number]}" if number in reasons else "absorber"
        yield [number, value, rank["noise_edge"], verdict if number <= rank["detected"] else "noise"]


def _parameters(fit: Mapping[str, Any]) -> _Rows:
    yield ["name", *_PARAMETER_COLUMNS, "model"]
    for name, parameter in (fit["parameters"] | fit.get("determined_combinations", {})).items():
        yield [name, *(parameter.get(key) for key in _PARAMETER_COLUMNS), fit["model"]]


def _spectra(result: Mapping[str, Any], species: list[dict[str, Any]]) -> _Rows:
    extras = {
        "spectrum": "",
        "spectrum_sd": " sd",
        "spectrum_low": " low (unit sum)",
        "spectrum_high": " high (unit sum)",
    }
    columns = {
        f"{one['name']}{suffix}": one[key]
        for one in species
        for key, suffix in extras.items()
        if one.get(key)
    }
    unit = result["spectral_unit"]
    if len(set(result.get("detector", ()))) > 1:
        unit, columns = "by detector", columns | {"detector": result["detector"]}
    yield ["Wavelength (nm)" if unit == "nm" else f"Channel ({unit})", *columns]
    yield from map(list, zip(result["spectral"], *columns.values(), strict=True))


def _profiles(result: Mapping[str, Any], species: list[dict[str, Any]]) -> _Rows:
    experiments = result["experiments"]
    unit, several = experiments[0]["unit"], len(experiments) > 1
    axis = experiments[0]["axis"] + (f" ({unit})" if unit not in ("", "unknown") else "")
    yield [axis, *(one["name"] for one in species), *(["experiment"] if several else [])]
    for number, experiment in enumerate(experiments):
        for row in zip(experiment["values"], *(one["profiles"][number] for one in species), strict=True):
            yield [*row, *([experiment["source"]] if several else [])]


def _elution(result: Mapping[str, Any], species: list[dict[str, Any]]) -> _Rows:
    yield [f"retention ({result['retention_unit']})", *(one["name"] for one in species)]
    yield from map(list, zip(result["retention"], *(one["elution"] for one in species), strict=True))
