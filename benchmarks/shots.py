"""Accuracy of whole shots on the simulated rig, through HTTP and the drivers, with no recipe.

python -m benchmarks.shots [NOISE], where NOISE multiplies the simulator's photon noise.
"""

import math
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import stopflow
from benchmarks import designs
from simulators.optics import Optics
from simulators.rig import SimulatedRig
from stopflow._service import Service

Sample = dict[str, Any]


def random_sample(random: np.random.Generator, rates: list[float]) -> Sample:
    """A chain with one band for each species, 45 to 110 nm wide and 0.2 to 1.2 high."""
    names = "ABCDE"[: len(rates) + 1]
    centers = random.permutation(np.linspace(330, 560, len(names))) + random.normal(0, 12, len(names))
    return {
        "mechanism": " -> ".join(names),
        "rates": {f"k{number}": rate for number, rate in enumerate(rates, 1)},
        "initial": {"A": 20},
        "bands": {
            name: [{"center_nm": nm, "fwhm_nm": random.uniform(45, 110), "epsilon": random.uniform(1e4, 6e4)}]
            for name, nm in zip(names, centers, strict=True)
        },
    }


def two_steps(client: stopflow.Client, count: int = 60) -> None:
    """The faster rate from 3 to 50/s, the other 2.5 to 15 times slower, and one time in five the first."""
    random, rate_errors, spectrum_errors, held = np.random.default_rng(0), [], [], []
    for case in range(count):
        fast = float(np.exp(random.uniform(np.log(3), np.log(50))))
        rates = [fast, fast / random.uniform(2.5, 15)][:: -1 if case % 5 == 4 else 1]
        sample = random_sample(random, rates)
        client.request("PUT", "/simulator/sample", json=sample)
        result = client.shot().result()
        found = list(result["fit"]["parameters"].values())
        if len(found) != 2:
            print(f"  {result['fit']['model']} was chosen for {sample}")
            continue
        rate_errors.append(max(abs(p["value"] / rate - 1) for p, rate in zip(found, rates, strict=True)))
        held += [
            (p["low"] or 0) <= rate <= (p["high"] or np.inf) for p, rate in zip(found, rates, strict=True)
        ]
        band = sample["bands"]["A"][0]
        shape = designs.band(np.array(result["spectral"]), band["center_nm"], band["fwhm_nm"])
        spectrum_errors.append(
            np.abs(np.array(result["fit"]["species"][0]["spectrum"]) / (2e-5 * band["epsilon"]) - shape).max()
        )
    for what, errors, limit in (("rates", rate_errors, 0.03), ("first spectrum", spectrum_errors, 0.04)):
        within = np.sum(np.array(errors) <= limit)
        print(
            f"Two-step samples, {what}: median {np.median(errors):.2%}, worst {max(errors):.2%}, "
            f"{within} of {count} within {limit:.0%}"
        )
    print(f"  the intervals held {np.mean(held):.0%} of the rates")


def ranks(client: stopflow.Client, count: int = 100) -> None:
    random, right = np.random.default_rng(1), np.zeros(2, dtype=int)
    for case in range(count):
        steps = 1 + case % 4
        rates = random.uniform(15, 40) / np.cumprod([1, *random.uniform(2.5, 4, steps - 1)])
        client.request("PUT", "/simulator/sample", json=random_sample(random, rates.tolist()))
        run = client.shot(recipe={"steps": ["rank"]})
        told = run.result()
        untold = stopflow.analyze(run.data().drop_vars("variance"), {"steps": ["rank"]})
        right += [
            (result["rank"]["m"], result["rank"]["s"]) == (steps + 1, steps) for result in (told, untold)
        ]
    print(
        f"(m, s) of {count} shots with 2 to 5 absorbers: {right[0]} right with the measured noise, {right[1]} without it"
    )


if __name__ == "__main__":
    optics = Optics(noise=Optics.noise * (float(sys.argv[1]) if len(sys.argv) > 1 else 1.0))
    simulator = SimulatedRig(3, math.inf, optics)
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder), simulator=simulator) as service:
        service.calibrate_simulator()
        service.listen()
        with stopflow.Client(service.url) as connected:
            two_steps(connected)
            ranks(connected)
