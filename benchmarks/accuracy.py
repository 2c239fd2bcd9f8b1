"""How often the rank, the mechanism and the intervals are right, on synthetic data.

python -m benchmarks.accuracy [rank] [mechanisms] [coverage] [correlated] [enzyme]
"""

import sys
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import stopflow
from benchmarks import designs
from benchmarks.designs import Floats

FIT = {"steps": ["fit"]}


def rank() -> None:
    random, right, count = np.random.default_rng(1), 0, 500
    shapes = [(36, 20), (60, 54), (140, 54), (200, 100), (400, 30)]
    for case in range(count):
        steps = 1 + case % 4
        chain = designs.random_chain(random, steps, *shapes[case % 5])
        found = stopflow.analyze(chain.data, {"steps": ["rank"]})["rank"]
        right += (found["m"], found["s"]) == (steps + 1, steps)
    print(f"(m, s) right in {right} of {count} shots of 2 to 5 absorbers, with uneven noise that is not told")


def _rates(result: dict[str, Any]) -> Floats:
    return np.array([parameter["value"] for parameter in result["fit"]["parameters"].values()])


def mechanisms() -> None:
    random, tally, count = np.random.default_rng(2), Counter[str](), 150
    for case in range(count):
        chain = designs.random_chain(random, 1 + case % 3)
        # In every other case the rates come in any order.
        rates = random.permutation(chain.rates) if case % 2 else chain.rates
        clean = designs.chain_profiles(rates, chain.data["time"].values) @ chain.spectra
        chain.data["data"].values[:] = clean + chain.sd * random.standard_normal(clean.shape)
        result = stopflow.analyze(chain.data, FIT)
        found = _rates(result)
        if (
            result["fit"]["model"].count("->") == len(rates) == len(found)
            and ";" not in result["fit"]["model"]
        ):
            in_order = np.allclose(found, rates, rtol=0.05)
            warned = any(warning["code"] == "rate_order" for warning in result["warnings"])
            tally["right steps and rates"] += np.allclose(np.sort(found), np.sort(rates), rtol=0.05)
            tally["in the right order too"] += in_order
            tally["in a wrong order with no warning"] += not in_order and not warned
    print(f"No mechanism given, {count} chains of 1 to 3 steps: {dict(tally)}")


def _holds(result: dict[str, Any], rates: Floats) -> list[bool]:
    parameters = sorted(result["fit"]["parameters"].values(), key=lambda parameter: -parameter["value"])
    return [
        (p["low"] or 0) <= rate <= (p["high"] or np.inf) for p, rate in zip(parameters, rates, strict=True)
    ]


def coverage() -> None:
    random = np.random.default_rng(3)
    recipe = FIT | {"kinetics": {"mechanism": "A -> B -> C"}}
    cases: dict[str, Callable[[], designs.Chain]] = {
        "100 by 54": lambda: designs.random_chain(random, 2, level=1e-3),
        "36 by 20": lambda: designs.random_chain(random, 2, 36, 20, 1e-3),
        "grouped scans, up to 50/s": lambda: designs.scanned_chain(random, random.uniform([10, 1], [50, 5])),
    }
    for name, make in cases.items():
        held = [
            _holds(stopflow.analyze(chain.data, recipe), chain.rates)
            for chain in (make() for _ in range(300))
        ]
        print(f"95% intervals, 300 fits, {name}: k1 and k2 held {np.mean(held, axis=0).round(3)}")


def correlated() -> None:
    random = np.random.default_rng(4)
    recipe = FIT | {"kinetics": {"mechanism": "A -> B -> C"}}
    for channels, memory in ((30, 0.5), (30, 0.9), (1, 0.8)):
        held = []
        for _ in range(100):
            times, wavelengths = np.linspace(0.01, 4, 400), np.linspace(280, 620, 30)
            clean = designs.chain_profiles([8, 1.2], times) @ designs.random_spectra(random, wavelengths, 3)
            if channels == 1:
                clean = designs.chain_profiles([8, 1.2], times) @ np.array([[1.0], [0.2], [0.6]])
            noise = lfilter(
                [np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal((500, channels)), axis=0
            )
            data = designs.dataset(times, wavelengths[:channels], clean + 0.003 * noise[100:])
            held.append(_holds(stopflow.analyze(data, recipe), np.array([8, 1.2])))
        print(
            f"Noise with lag-1 correlation {memory}, {channels} channels, 100 fits: held {np.mean(held, axis=0)}"
        )


def enzyme() -> None:
    random, errors, held, loose = np.random.default_rng(5), [], 0, 0
    for _ in range(40):
        datasets, recipe = designs.enzyme_design(random)
        found = stopflow.analyze(datasets, recipe | FIT)["fit"]["parameters"]
        errors.append(abs(found["Km"]["value"] / designs.ENZYME_KM - 1))
        held += found["Km"]["determined"] and found["Km"]["low"] <= designs.ENZYME_KM <= found["Km"]["high"]
        loose += not found["k1"]["determined"] and not found["k1r"]["determined"]
    print(
        f"Enzyme design, 40 fits: Km off by {np.median(errors):.2%} in the median, within its interval {held} "
        f"times; binding constants reported as not determined {loose} times"
    )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (rank, mechanisms, coverage, correlated, enzyme)}
    with threadpool_limits(1):
        for chosen in sys.argv[1:] or studies:
            studies[chosen]()
