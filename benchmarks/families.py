"""How often a series of traces gives its family and constants, with only the concentrations told.

    python -m benchmarks.families [--trials N] [--seed S] [FAMILY ...] [second_phase]

Each series has five or six traces of 300 points, with an offset of its own in each, and noise of 0.5% of the largest
change. The data is computed with SciPy and nothing of Stopflow's.
"""

import argparse
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.integrate import odeint

import stopflow
from benchmarks.designs import Floats
from benchmarks.imperfect import Design, as_trace, log_uniform

POINTS, NOISE, WITHIN = 300, 0.005, 0.1
Step = tuple[str, str, float]
Random = np.random.Generator


def profiles(steps: Sequence[Step], initial: Mapping[str, float], times: Floats) -> dict[str, Floats]:
    """By mass action. A step is such as ("E S", "ES", 10.0)."""
    names = list(dict.fromkeys([*initial, *(name for step in steps for name in " ".join(step[:2]).split())]))
    left = np.array([[step[0].split().count(name) for name in names] for step in steps])
    right = np.array([[step[1].split().count(name) for name in names] for step in steps])
    rates = np.array([step[2] for step in steps])
    solved = odeint(
        lambda amounts, _: rates * np.prod(amounts**left, axis=1) @ (right - left),
        [initial.get(name, 0.0) for name in names],
        np.append(0.0, times),
        rtol=1e-9,
        atol=1e-12,
        mxstep=50_000,
    )
    return dict(zip(names, solved[1:].T, strict=True))


def _series(
    random: Random,
    steps: Sequence[Step],
    rows: Sequence[dict[str, float]],
    times: Sequence[Floats],
    responses: Mapping[str, float],
    truth: dict[str, float],
) -> Design:
    solved = [profiles(steps, row, its_times) for row, its_times in zip(rows, times, strict=True)]
    signals = [np.sum([size * each[name] for name, size in responses.items()], axis=0) for each in solved]
    change = max(np.ptp(signal) for signal in signals)
    data = [
        as_trace(its_times, signal + change * (random.normal(0, 0.1) + random.normal(0, NOISE, POINTS)))
        for its_times, signal in zip(times, signals, strict=True)
    ]
    return Design(data, truth, [{"initial": row} for row in rows])


def _amounts(random: Random, low: float, high: float) -> list[float]:
    return [float(amount) for amount in np.geomspace(low, high, random.choice([5, 6]))]


def _evenly(duration: float) -> Floats:
    return np.linspace(duration / POINTS, duration, POINTS)


def binding(random: Random) -> Design:
    kon, kd = log_uniform(random, 0.5, 10), log_uniform(random, 5, 30)
    ligands = _amounts(random, kd / 2, 10 * kd)
    steps = [("E L", "EL", kon), ("EL", "E L", kon * kd)]
    rows = [{"E": kd / 20, "L": ligand} for ligand in ligands]
    times = [_evenly(7 / (kon * (kd + ligand))) for ligand in ligands]
    return _series(random, steps, rows, times, {"E": 1, "EL": 0.6}, {"kon": kon, "koff": kon * kd})


def induced_fit(random: Random) -> Design:
    kon, kd = log_uniform(random, 2, 10), log_uniform(random, 10, 40)
    forward = kon * kd / random.uniform(3, 10)
    back = forward / random.uniform(3, 10)
    steps = [("E L", "EL", kon), ("EL", "E L", kon * kd), ("EL", "F", forward), ("F", "EL", back)]
    rows = [{"E": kd / 25, "L": ligand} for ligand in _amounts(random, kd / 4, 8 * kd)]
    times = [np.geomspace(0.05 / (kon * kd), 6 / (back + forward / 5), POINTS)] * len(rows)
    truth = {"Kd1": kd, "k2": forward, "k2r": back}
    return _series(random, steps, rows, times, {"E": 1, "EL": 0.85, "F": 0.5}, truth)


def _turnover(random: Random, kp_over_km: float | None) -> Design:
    kcat, km = log_uniform(random, 5, 200), log_uniform(random, 10, 200)
    enzyme, on = km / 2000, 20 * kcat / km
    steps = [("E S", "ES", on), ("ES", "E S", on * km - kcat), ("ES", "E P", kcat)]
    truth = {"Km": km, "kcat": kcat}
    if kp_over_km is not None:
        steps += [("E P", "EP", on), ("EP", "E P", on * km * kp_over_km)]
        truth["Kp"] = km * kp_over_km
    rows = [{"E": enzyme, "S": substrate} for substrate in _amounts(random, km / 2, 8 * km)]
    slowed = 1 + 2 / kp_over_km if kp_over_km else 1.0
    times = [_evenly((slowed * row["S"] + 4 * km) / (kcat * enzyme)) for row in rows]
    return _series(random, steps, rows, times, {"P": 0.01}, truth)


def michaelis_menten(random: Random) -> Design:
    return _turnover(random, None)


def product_inhibition(random: Random) -> Design:
    return _turnover(random, log_uniform(random, 0.5, 4))


def burst(random: Random) -> Design:
    acylation, kd = log_uniform(random, 20, 200), log_uniform(random, 30, 200)
    release, on = acylation / random.uniform(8, 30), 50 * acylation / kd
    steps = [("E S", "ES", on), ("ES", "E S", on * kd), ("ES", "F P", acylation), ("F", "E Q", release)]
    rows = [{"E": kd / 20, "S": substrate} for substrate in _amounts(random, kd / 2, 15 * kd)]
    truth = {"k2": acylation, "k3": release, "kcat": acylation * release / (acylation + release)}
    return _series(random, steps, rows, [_evenly(20 / acylation)] * len(rows), {"P": 0.018}, truth)


FAMILIES: dict[str, Callable[[Random], Design]] = {
    make.__name__: make for make in (binding, induced_fit, michaelis_menten, product_inhibition, burst)
}


def recognition(family: str, design: Design) -> tuple[bool, bool]:
    """Whether the family was found, and whether its constants are then determined and within 10% too."""
    fit = stopflow.analyze(design.data, {"experiments": design.experiments})["fit"]
    if fit is None or fit["family"] != family:
        return False, False
    found = [(fit["parameters"][name], truth) for name, truth in design.truth.items()]
    return True, all(each["determined"] and abs(each["value"] / truth - 1) < WITHIN for each, truth in found)


def finds_second_phase(random: Random) -> tuple[bool, bool]:
    """15% of the first and eight times slower, at 1% noise: in `observed`, and as a step of the mechanism."""
    rate, points = log_uniform(random, 0.5, 200), int(random.choice([400, 1000]))
    times = np.linspace(0, 8 * random.uniform(3, 6) / rate, points + 1)[1:]
    signal = 0.5 + np.exp(-rate * times) + 0.15 * np.exp(-rate * times / 8)
    result = stopflow.analyze(as_trace(times, signal + random.normal(0, 0.01, points)))
    return len(result["observed"][0]["phases"]) == 2, len(result["fit"]["reactions"]) == 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*FAMILIES, "second_phase"])
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for part in options.parts:
        random, trials = np.random.default_rng(options.seed), range(options.trials)
        if part == "second_phase":
            observed, fitted = np.mean([finds_second_phase(random) for _ in trials], axis=0)
            print(f"{part:20} observed {observed:4.0%}   in the mechanism {fitted:4.0%}", flush=True)
        else:
            found, close = np.mean([recognition(part, FAMILIES[part](random)) for _ in trials], axis=0)
            print(f"{part:20} recognised {found:4.0%}   and constants within 10% {close:4.0%}", flush=True)


if __name__ == "__main__":
    main()
