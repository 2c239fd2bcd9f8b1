"""Results, events and data of every kind, made from simulated measurements through the public interface.

Between them they hold every key that has been released. The smallest of each kind, as a release made it, is kept
under tests/stored.
"""

import json
from pathlib import Path

import numpy as np

import stopflow
from benchmarks import designs, equilibria
from stopflow.chromatograms import enzyme_study, hydrolysis_study

STORED_KINDS = ("kinetics", "titration", "oxygen", "chromatograms", "calibration", "electrode")
STORED_FOLDER = Path(__file__).parent / "stored" / "format-1" / "samples"

TIMES = np.linspace(0.02, 2, 40)
NM = np.linspace(350, 600, 10)
SPECTRA = np.array([designs.band(NM, centre, 110) + 0.05 for centre in (400, 480, 560)])
QUICK_FIT = {"steps": ["fit"], "effort": "quick"}


def stored(kind):
    return json.loads((STORED_FOLDER / f"{kind}.json").read_text(encoding="utf-8"))


def shot(*rates, seed=0):
    """A chain of first-order steps with those rates."""
    data = designs.chain_profiles(rates, TIMES) @ SPECTRA[: len(rates) + 1]
    data += np.random.default_rng(seed).normal(0, 0.002, data.shape)
    return designs.dataset(TIMES, NM, data)


def _kinetics():
    yield "kinetics", shot(6, 1.5), {"experiments": [{"initial": {"A": 20}, "temperature_c": 25}]}
    yield "repeats", [shot(3, seed=seed) for seed in range(3)], QUICK_FIT | {"repeats": True}
    yield "reversible", shot(3), QUICK_FIT | {"kinetics": {"mechanism": "A <-> B"}}
    yield "swapped", shot(1.5, 6), {"steps": ["fit"], "kinetics": {"mechanism": "A -> B -> C"}}
    yield "bootstrap", shot(3), {"steps": ["fit"], "effort": "thorough", "kinetics": {"mechanism": "A -> B"}}

    spoilt = shot(3)
    spoilt["data"][:] += np.random.default_rng(1).normal(0, 0.02, (len(TIMES), 1))
    yield "artefact", spoilt, {"steps": ["rank"]}

    three = [shot(rate, seed=rate) for rate in (2, 4, 8)]
    temperatures = [{"temperature_c": celsius} for celsius in (15, 25, 35)]
    yield (
        "temperatures",
        three,
        QUICK_FIT | {"kinetics": {"mechanism": "A -> B"}, "experiments": temperatures},
    )
    binding = {"mechanism": "A + L -> B", "silent": ["L"]}
    amounts = [{"initial": {"A": 0.1, "L": amount}} for amount in (100, 200, 400)]
    yield "concentrations", three, {"steps": ["fit"], "kinetics": binding, "experiments": amounts}


def _resolutions():
    settings = {
        "tools": ["efa", "opa", "simplisma", "wfa", "rank_maps", "seven_steps"],
        "bands": True,
        "suspected_spectra": {"A": SPECTRA[0].tolist()},
    }
    yield "tools", shot(3), {"steps": ["resolution"], "resolution": settings}


def _equilibria():
    acid = equilibria.acid_design(0, [7.0]).isel(spectral=slice(None, None, 8))
    yield "titration", acid, QUICK_FIT
    chosen = acid["spectral"].values[1:4].tolist()
    yield "some channels", acid, QUICK_FIT | {"equilibrium": {"wavelengths": chosen}}

    nm = np.linspace(500, 640, 12)
    known = {name: equilibria.bands(nm, bands).tolist() for name, bands in equilibria.BANDS.items()}
    run = equilibria.Run(equilibria.hill_curve, tuple(nm), spectra=60, oxidation=(6e-5, 6e-5), noise=2e-4)
    yield "known spectra", run.measure(0), QUICK_FIT | {"equilibrium": {"model": "hill", "spectra": known}}


def _chromatograms():
    kinetics = {"mechanism": "E + S -> E + P", "silent": ["E"]}
    (study,) = enzyme_study([50], drift_s=3, noise=0.002)
    thinned = study.isel(spectral=slice(None, None, 6))
    yield "chromatograms", thinned, {"effort": "quick", "kinetics": kinetics}
    branched = {
        "mechanism": "A -> B; A -> C; C -> D; B -> E",
        "silent": ["D", "E"],
        "temperature_law": "arrhenius",
    }
    yield "unnamed peaks", hydrolysis_study([25, 45]), {"effort": "quick", "kinetics": branched}


def results_of_files():
    cases = (*_kinetics(), *_resolutions(), *_equilibria(), *_chromatograms())
    return {name: stopflow.analyze(data, recipe) for name, data, recipe in cases}


def from_the_rig(client):
    """The Results, the events, and the runs' data as JSON, of a service whose rig is calibrated."""
    status = client.instrument()
    results = {kind: client.run(status[kind]["run"]).result() for kind in ("calibration", "electrode")}
    fired = client.shot(duration_s=1, recipe={"effort": "quick"})
    results["shot"] = fired.result()
    recipe = QUICK_FIT | {"equilibrium": {"model": "hill"}}
    ramp = client.oxygen(
        oxygenate_s=400, deoxygenate_s=500, spectra=30, spectral_range=(530, 590), recipe=recipe
    )
    results["oxygen"] = ramp.result()

    events = []
    for kind, data in client.events(after=0):
        events.append((kind, data))
        if kind == "result" and data["run"] == ramp.id:
            break
    data = [client.request("GET", f"/runs/{run.id}/data") for run in (fired, ramp)]
    return results, events, data
