"""What a paper or a notebook needs to keep: methods, the measurement, the recipe and the versions."""

import json
import re
from collections.abc import Iterator
from typing import Any

from analysis.report.answer import calibration_rows, electrode_rows
from analysis.report.markup import Html, joined, table, tag
from analysis.report.notation import AXES, MODELS, Section, counted, listed, number, quantity, unit

_INTERVALS = {
    "linearised": "the linearised covariance",
    "profile": "the profile likelihood",
    "shot-to-shot scatter": "the scatter between shots",
}
_CORRECTIONS = {
    "model": "a sum of exponentials fitted to the data",
    "linear": "linear interpolation",
    "parabolic": "parabolic interpolation",
}


def record(result: Section) -> Html:
    if "experiments" not in result:
        return Html()
    recipe = as_toml(result.get("recipe", {})) or "# Every setting was left at its default."
    versions = ", ".join(f"{name} {version}" for name, version in result.get("versions", {}).items())
    sections = [
        ("Methods", tag("p", methods(result), kind="sf-methods")),
        ("Data", _experiments(result)),
        ("Calibration", _calibrations(result)),
        ("Recipe", tag("pre", recipe)),
        ("Versions", tag("p", versions)),
    ]
    return joined(*(tag("section", tag("h3", title), content) for title, content in sections))


def methods(result: Section) -> str:
    """Only what the Result shows to have been done."""
    return " ".join([*_measuring(result), *_counting(result), *_fitting(result)])


def as_toml(recipe: Section) -> str:
    """A recipe file that repeats the analysis."""

    def key(name: str) -> str:
        return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)

    def pairs(section: Section) -> list[str]:
        return [f"{key(name)} = {text(value)}" for name, value in section.items() if value is not None]

    def text(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(pairs(value))} }}"
        if isinstance(value, list):
            return f"[{', '.join(map(text, value))}]"
        return "nan" if value is None else json.dumps(value, ensure_ascii=False)

    lines = pairs({k: v for k, v in recipe.items() if not isinstance(v, dict) and k != "experiments"})
    for name, section in recipe.items():
        lines += ["", f"[{name}]", *pairs(section)] if isinstance(section, dict) else []
    for conditions in recipe.get("experiments", []):
        lines += ["", "[[experiments]]", *pairs(conditions)]
    return "\n".join(lines).strip()


def _instruments(result: Section) -> list[Section]:
    return [each["instrument"] for each in result["experiments"] if each.get("instrument")]


def _measuring(result: Section) -> Iterator[str]:
    experiments, spectral = result["experiments"], result["spectral"]
    rows = sum(len(experiment["values"]) for experiment in experiments)
    ends = f"{number(spectral[0], 4)} to {quantity(spectral[-1], result['spectral_unit'], 4)}"
    size = f"{counted(rows, 'spectrum', 'spectra')} of {len(spectral)} channels ({ends})"
    if "retention" in result:
        each = f"{len(result['retention'])} retention times by {len(spectral)} channels"
        size = f"{counted(rows, 'chromatogram')} of {each}"
    sources = listed([f"“{experiment['source']}”" for experiment in experiments])
    yield f"The data were {size if len(spectral) > 1 else f'{rows} points at one channel'} from {sources}."
    instruments = _instruments(result)
    if not instruments:
        return
    kind = "a simulated" if any(each.get("simulated") for each in instruments) else "a"
    yield f"They were recorded on {kind} rapid-scanning spectrometer, calibrated against glass and neutral filters."
    timings = [each.get("timing") or {} for each in instruments]
    if dead_times := sorted({number(1000 * t["dead_time_s"]) for t in timings if t.get("dead_time_s")}):
        yield f"Times count from mixing, with a dead time of {listed(dead_times)} ms."
        correction = _CORRECTIONS.get(result.get("recipe", {}).get("scan_correction", "model"))
        if correction and len(spectral) > 1:
            yield f"The finite speed of the scan was corrected by {correction}."


def _counting(result: Section) -> Iterator[str]:
    rank, weighted = result["rank"], result.get("recipe", {}).get("equilibrium", {}).get("weighted", True)
    measured = result["noise"]["source"] == "measured"
    noise = "as measured with the data" if measured else "as estimated from the data"
    yield f"Each point was weighted by its noise, {noise}{'' if weighted else ', except in the fit'}."
    if len(result["spectral"]) > 1:
        yield (
            f"Singular value decomposition showed {counted(rank['detected'], 'component')} above the noise, "
            f"with {rank['m']} taken for chemistry."
        )
    if resolution := result.get("resolution"):
        kind = "Multi-way curve" if "retention" in result else "Curve"
        yield (
            f"{kind} resolution by constrained alternating least squares, with no model, gave "
            f"{counted(len(resolution['components']), 'component')} with a lack of fit of "
            f"{number(resolution['lack_of_fit_percent'], 2)}%."
        )


def _fitting(result: Section) -> Iterator[str]:
    if lags := {number(tau) for tau in (result.get("oxygen") or {}).get("electrode_tau_s") or [] if tau}:
        yield f"The electrode's lag was corrected with a time constant of {listed(sorted(lags))} s."
    if fit := result.get("fit"):
        tried = len(fit.get("candidates", []))
        named = MODELS.get(fit["model"]) or f"model {fit['model']}"
        chosen = f", the best of {tried} candidates by a penalised misfit," if tried > 1 else ""
        yield (
            f"The {named}{chosen} was fitted globally by least squares with variable projection "
            f"(reduced χ² = {number(fit['reduced_chi2'], zeros=True)})."
        )
        if not fit.get("converged", True):
            yield "The fit did not converge."
        found = [each for each in fit["parameters"].values() if each["determined"]]
        ways = dict.fromkeys(
            _INTERVALS.get(way, way) for way in (each["method"].split(",")[0] for each in found)
        )
        ways.pop("fixed", None)
        if ways:
            widened = any(each.get("widened", 1) > 1.05 for each in found)
            allowance = ", widened for correlated residuals" * widened
            allowance += ", stretched to a rival model" * any("rival" in each["method"] for each in found)
            yield f"Intervals are 95%, from {listed(list(ways))}{allowance}."
        if loose := [name for name, each in fit["parameters"].items() if not each["determined"]]:
            yield f"The data did not determine {listed(loose, 12)}."
    yield f"The analysis used Stopflow {result.get('versions', {}).get('stopflow', '')}".rstrip() + "."


def _experiments(result: Section) -> Html:
    amount_unit = unit(result.get("recipe", {}).get("concentration_unit", "uM"))
    rows = []
    for experiment in result["experiments"]:
        values, instrument = experiment["values"], experiment.get("instrument") or {}
        reach = f"{number(min(values))} to {quantity(max(values), experiment['unit'])}"
        conditions = [f"{name} {c:.4g} {amount_unit}" for name, c in experiment.get("initial", {}).items()]
        if experiment.get("temperature_c") is not None:
            conditions.append(f"{experiment['temperature_c']:g} °C")
        timing = instrument.get("timing") or {}
        about = (
            [f"{instrument['rig']}, run {instrument['run']}, gain {instrument.get('gain')}"]
            if instrument
            else []
        )
        for key, name in (("flow_time_s", "flow time"), ("dead_time_s", "dead time")):
            about += [f"{name} {number(1000 * timing[key])} ms"] if timing.get(key) else []
        extent = f"{len(values)}, {AXES.get(experiment['axis'], experiment['axis']).replace('Time', 'time')} {reach}"
        rows.append(
            [experiment["source"], extent, ", ".join(conditions) or "not given", ", ".join(about) or "a file"]
        )
    return table(["Source", "Rows", "Conditions", "Recorded by"], rows)


def _calibrations(result: Section) -> Html:
    tables = []
    for key, device, rows in (
        ("calibration", "Spectrometer", calibration_rows),
        ("electrode", "Electrode", electrode_rows),
    ):
        for run, made in {
            each[key]["run"]: each[key] for each in _instruments(result) if each.get(key)
        }.items():
            tables.append(
                table([], [[device, f"{made['created'][:16].replace('T', ' ')} UTC, run {run}"], *rows(made)])
            )
    return joined(*tables) if tables else tag("p", "The data came from a file, which carries none.")
