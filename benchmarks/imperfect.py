"""How often intervals hold the truth when the experiment has faults that the analysis is not told of.

    python -m benchmarks.imperfect [--trials N] [--seed S] [binding] [traces] [clean]

The data is computed with SciPy and nothing of Stopflow's. An open or missing interval counts as a miss.
"""

import argparse
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import stopflow
from benchmarks.designs import Floats, dataset

TRACE_FAULTS = ("bleaching", "flat start", "mixing spike", "filter", "wandering lamp")
BINDING = {"mechanism": "E + L <-> EL", "silent": ["L"]}


@dataclass(frozen=True)
class Design:
    data: list[xr.Dataset]
    truth: dict[str, float]
    experiments: list[dict[str, Any]]


def as_trace(times: Floats, signal: Floats) -> xr.Dataset:
    return dataset(times, np.array([340.0]), signal[:, None])


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def binding_series(random: np.random.Generator, *, faults: bool = True) -> Design:
    """Seven traces of E + L <-> EL, from half of Kd to ten times it, with noise of 0.5% to 2% of the full change.

    Each fault has a random size from nothing up to: pipetting 3.5%, gain 4%, offsets 3% of the signal, a clock that
    is off by a tenth of the fastest time constant, and bleaching by 2% over the longest trace.
    """
    kon, kd = log_uniform(random, 0.5, 10), log_uniform(random, 5, 30)
    koff, ligands = kon * kd, kd * np.geomspace(0.5, 10, 7)
    bound_signal = 1 + random.choice([-1, 1]) * random.uniform(0.2, 0.6)
    noise = abs(bound_signal - 1) * random.uniform(0.005, 0.02)
    rates, lengths = kon * ligands + koff, random.uniform(5, 9)
    limits = np.array([0.035, 0.04, 0.03, 0.1 / rates[-1], 0.02 * rates[0] / lengths])
    pipetting, gain, offset, late_s, bleaching = limits * random.uniform(0, 1, 5) if faults else np.zeros(5)
    enzyme, points = ligands[0] / 10, int(random.choice([200, 400, 1000]))

    data = []
    for ligand, rate in zip(ligands, rates, strict=True):
        times = np.linspace(0.1 / rates[-1], lengths / rate, points)
        totals = np.array([enzyme, ligand]) * (1 + pipetting * random.standard_normal(2))
        bound = _bound(kon, koff, totals, times + late_s)
        signal = (totals[0] + (bound_signal - 1) * bound) / enzyme * np.exp(-bleaching * times)
        signal = signal * (1 + gain * random.standard_normal()) + offset * random.standard_normal()
        data.append(as_trace(times, signal + random.normal(0, noise, points)))
    experiments = [{"initial": {"E": enzyme, "L": float(ligand)}} for ligand in ligands]
    return Design(data, {"k1": kon, "k1r": koff}, experiments)


def _bound(kon: float, koff: float, totals: Floats, times: Floats) -> Floats:
    def slope(_: float, bound: Floats) -> Floats:
        return np.asarray(kon * (totals[0] - bound) * (totals[1] - bound) - koff * bound)

    return np.asarray(solve_ivp(slope, (0, times[-1]), [0.0], t_eval=times, rtol=1e-9, atol=1e-12).y[0])


def single_trace(random: np.random.Generator, fault: str | None) -> Design:
    """One step over five to ten time constants, with noise of 1% of its amplitude, and one fault or none."""
    rate, points = log_uniform(random, 0.5, 200), int(random.choice([200, 400, 1000]))
    duration = random.uniform(5, 10) / rate
    times = np.linspace(duration / points, duration, points)
    amplitude = random.choice([-1, 1]) * random.uniform(0.2, 0.6)
    noise = 0.01 * abs(amplitude)
    decay = np.exp(-rate * times)
    if fault == "flat start":
        decay = np.exp(-rate * np.maximum(times - random.uniform(0.05, 0.3) / rate, 0))
    elif fault == "filter":
        share = random.uniform(0.03, 0.2)
        decay = (decay - share * np.exp(-rate * times / share)) / (1 - share)
    signal = 1 + amplitude * decay
    if fault == "bleaching":
        signal *= np.exp(-random.uniform(0.002, 0.03) * times / duration)
    elif fault == "mixing spike":
        rows, ringing = np.arange(points) / random.uniform(1, 3.5), random.choice([0.0, 2.0])
        signal += amplitude * random.uniform(-0.5, 0.5) * np.exp(-rows) * np.cos(ringing * rows)
    elif fault == "wandering lamp":
        signal += np.cumsum(random.normal(0, random.uniform(0.5, 3) * noise / np.sqrt(points), points))
    return Design([as_trace(times, signal + random.normal(0, noise, points))], {"k1": rate}, [])


def two_stage_fit(design: Design) -> dict[str, dict[str, Any]]:
    """The textbook way: an exponential through each trace, and then a line through the rates."""
    ligands, rates = [each["initial"]["L"] for each in design.experiments], []
    for trace in design.data:
        times, signal = trace["time"].values, trace["data"].values[:, 0]
        start = (signal[-1], signal[0] - signal[-1], 6 / times[-1])
        rates.append(
            curve_fit(lambda t, end, size, k: end + size * np.exp(-k * t), times, signal, start)[0][2]
        )
    line, t = stats.linregress(ligands, rates), stats.t.ppf(0.975, len(rates) - 2)
    found = {"k1": (line.slope, line.stderr), "k1r": (line.intercept, line.intercept_stderr)}
    return {
        name: {"value": value, "low": value - t * error, "high": value + t * error, "determined": True}
        for name, (value, error) in found.items()
    }


@dataclass(frozen=True)
class Outcome:
    held: bool
    half_width: float  # as a share of the truth
    caution: bool = False


def outcome_of(estimate: Mapping[str, Any] | None, truth: float, caution: bool = False) -> Outcome:
    if estimate is None or not estimate["determined"]:
        return Outcome(False, np.inf, caution)
    low, high = estimate["low"], estimate["high"]
    return Outcome(low <= truth <= high, (high - low) / 2 / truth, caution)


def analysed(design: Design, kinetics: Mapping[str, Any]) -> dict[str, Outcome]:
    """A mechanism that was found counts only if it has the true one's constants, and no others."""
    result = stopflow.analyze(design.data, {"kinetics": kinetics, "experiments": design.experiments})
    fit = result["fit"]
    is_right = fit is not None and fit["reactions"].keys() == design.truth.keys()
    caution = any(warning["level"] != "note" for warning in result["warnings"])
    return {
        name: outcome_of(fit["parameters"].get(name) if is_right else None, truth, caution)
        for name, truth in design.truth.items()
    }


def summary(label: str, outcomes: Sequence[Outcome]) -> str:
    held, cautions = np.mean([(each.held, each.caution) for each in outcomes], axis=0)
    half_width = np.median([each.half_width for each in outcomes])
    return f"{label:46} held {held:4.0%}   median half-width {half_width:6.1%}   caution {cautions:4.0%}"


def _binding_lines(designs: Sequence[Design], label: str) -> Iterator[str]:
    for way, kinetics in (("given", BINDING), ("found", {})):
        found = [analysed(design, kinetics) for design in designs]
        yield summary(f"{label}, mechanism {way}: kon", [each["k1"] for each in found])
        yield summary(f"{label}, mechanism {way}: koff", [each["k1r"] for each in found])
    peers = [two_stage_fit(design) for design in designs]
    for name, title in (("k1", "kon"), ("k1r", "koff")):
        outcomes = [
            outcome_of(peer[name], design.truth[name]) for peer, design in zip(peers, designs, strict=True)
        ]
        yield summary(f"{label}, two-stage SciPy fit: {title}", outcomes)


def _trace_lines(random: np.random.Generator, trials: int, faults: Sequence[str | None]) -> Iterator[str]:
    designs = {fault: [single_trace(random, fault) for _ in range(trials)] for fault in faults}
    for way, kinetics in (("given", {"mechanism": "A -> B"}), ("found", {})):
        every = []
        for fault, of_fault in designs.items():
            outcomes = [analysed(design, kinetics)["k1"] for design in of_fault]
            every += outcomes
            yield summary(f"trace, {fault or 'clean'}, mechanism {way}", outcomes)
        if len(faults) > 1:
            yield summary(f"traces, all faults, mechanism {way}", every)


def binding(random: np.random.Generator, trials: int) -> Iterator[str]:
    yield from _binding_lines([binding_series(random) for _ in range(trials)], "binding")


def traces(random: np.random.Generator, trials: int) -> Iterator[str]:
    yield from _trace_lines(random, trials, TRACE_FAULTS)


def clean(random: np.random.Generator, trials: int) -> Iterator[str]:
    yield from _trace_lines(random, trials, [None])
    yield from _binding_lines([binding_series(random, faults=False) for _ in range(trials)], "clean binding")


PARTS: dict[str, Callable[[np.random.Generator, int], Iterator[str]]] = {
    "binding": binding,
    "traces": traces,
    "clean": clean,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(PARTS)}; by default all.")
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for part in options.parts or PARTS:
        for line in PARTS[part](np.random.default_rng(options.seed), options.trials):
            print(line, flush=True)


if __name__ == "__main__":
    main()
