"""A Result as CSV tables. Programs may read a column by its place, so new ones go at the end."""

from collections.abc import Iterator, Sequence

from analysis.io.writing import csv_bytes
from analysis.report.answer import gravest_first
from analysis.schema.dataset import UNKNOWN_UNIT, Floats
from analysis.schema.result import AnalysisResult, Result
from analysis.schema.result.data import RankSummary
from analysis.schema.result.estimate import ERROR_SOURCES, Estimate
from analysis.schema.result.fit import Fit, Species
from analysis.schema.result.resolution import Component
from analysis.schema.result.verdict import Grade

TABLE_NAMES = {
    "verdict.csv",
    "warnings.csv",
    "rank.csv",
    "parameters.csv",
    "spectra.csv",
    "profiles.csv",
    "candidates.csv",
    "elution.csv",
    "resolved-spectra.csv",
    "resolved-profiles.csv",
}

_Rows = Iterator[list[object]]
_Absorbers = Sequence[Species | Component]


def result_tables(result: Result) -> dict[str, bytes]:
    """File names and their contents."""
    tables = {"verdict.csv": _verdict(result), "warnings.csv": _warnings(result)}
    if result.kind == "analysis":
        tables |= _analysis_tables(result)
    return {name: csv_bytes(rows) for name, rows in tables.items()}


def is_quotable(estimate: Estimate, grade: Grade) -> bool:
    return grade == "sound" and estimate.determined


def _analysis_tables(result: AnalysisResult) -> dict[str, _Rows]:
    tables = {"rank.csv": _rank(result.rank)}
    if (fit := result.fit) is not None:
        tables["parameters.csv"] = _parameters(fit, result.verdict.grade)
        tables["spectra.csv"] = _spectra(result, fit.species)
        tables["profiles.csv"] = _profiles(result, fit.species)
        if fit.candidates:
            tables["candidates.csv"] = _candidates(fit)
    if (resolution := result.resolution) is not None:
        tables["resolved-spectra.csv"] = _spectra(result, resolution.components)
        tables["resolved-profiles.csv"] = _profiles(result, resolution.components)
    if result.retention is not None:
        tables["elution.csv"] = _elution(result, result.retention)
    return tables


def _verdict(result: Result) -> _Rows:
    yield ["grade", "text"]
    yield [result.verdict.grade, result.verdict.text]


def _warnings(result: Result) -> _Rows:
    yield ["code", "message", "level"]
    for warning in gravest_first(result.warnings):
        yield [warning.code, warning.message, warning.level]


def _rank(rank: RankSummary) -> _Rows:
    reasons = {entry.component: entry.reason for entry in rank.set_aside}
    yield ["component", "singular value", "noise edge", "verdict"]
    for number, value in enumerate(rank.singular_values, 1):
        if number > rank.detected:
            verdict = "noise"
        elif number in reasons:
            verdict = f"set aside: {reasons[number]}"
        else:
            verdict = "absorber"
        yield [number, value, rank.noise_edge, verdict]


def _parameters(fit: Fit, grade: Grade) -> _Rows:
    fields = ("value", "low", "high", "standard_error", "unit", "determined", "method")
    budget_columns = [f"error_{source}" for source in ERROR_SOURCES]
    yield ["name", *fields, "model", "verdict", "quotable", "basis", *budget_columns]
    for name, estimate in (fit.parameters | fit.determined_combinations).items():
        values = [getattr(estimate, field) for field in fields]
        budget = [estimate.budget.get(source) for source in ERROR_SOURCES]
        yield [name, *values, fit.model, grade, is_quotable(estimate, grade), estimate.basis, *budget]


def _candidates(fit: Fit) -> _Rows:
    yield ["model", "score", "group", "physical"]
    for candidate in fit.candidates:
        yield [candidate.model, candidate.score, candidate.group, candidate.physical]


def _spectra(result: AnalysisResult, absorbers: _Absorbers) -> _Rows:
    columns: dict[str, Floats | list[str] | None] = {}
    for absorber in absorbers:
        columns[absorber.name] = absorber.spectrum
        if isinstance(absorber, Species):
            columns[f"{absorber.name} sd"] = absorber.spectrum_sd
        else:
            columns[f"{absorber.name} low (unit sum)"] = absorber.spectrum_low
            columns[f"{absorber.name} high (unit sum)"] = absorber.spectrum_high
    unit = result.spectral_unit
    if len(set(result.detector or ())) > 1:
        unit = "by detector"
        columns["detector"] = result.detector
    present = {name: values for name, values in columns.items() if values is not None}
    yield ["Wavelength (nm)" if unit == "nm" else f"Channel ({unit})", *present]
    yield from map(list, zip(result.spectral, *present.values(), strict=True))


def _profiles(result: AnalysisResult, absorbers: _Absorbers) -> _Rows:
    first = result.experiments[0]
    head: list[object] = [first.axis, *(absorber.name for absorber in absorbers)]
    if first.unit not in ("", UNKNOWN_UNIT):
        head[0] = f"{first.axis} ({first.unit})"
    several = len(result.experiments) > 1
    yield [*head, "experiment"] if several else head
    for place, experiment in enumerate(result.experiments):
        profiles = [absorber.profiles[place] for absorber in absorbers]
        for row in zip(experiment.values, *profiles, strict=True):
            yield [*row, experiment.source] if several else list(row)


def _elution(result: AnalysisResult, retention: Floats) -> _Rows:
    shapes = [(each.name, each.elution) for each in result.absorbers if each.elution is not None]
    yield [f"retention ({result.retention_unit})", *(name for name, _ in shapes)]
    yield from map(list, zip(retention, *(shape for _, shape in shapes), strict=True))
