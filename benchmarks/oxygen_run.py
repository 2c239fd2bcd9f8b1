"""Whole oxygen runs and temperature series on the simulated rig, through its drivers, against the truth."""

import argparse
import math
import tempfile
import time
import tracemalloc
from pathlib import Path

import stopflow
from simulators.rig import SimulatedRig
from stopflow._service import Service

TEMPERATURES_C = [10, 20, 30, 40]


def accuracy(service: Service, simulator: SimulatedRig, client: stopflow.Client) -> None:
    began = time.perf_counter()
    run = client.oxygen()
    result, truth = run.result(), simulator.hemoglobin.truth()
    megabytes = service.station.store.run_path(run.id).stat().st_size / 1e6
    readings = set(run.data()["readings"].values.tolist())
    print(
        f"  90 minutes in {time.perf_counter() - began:.1f} s; {megabytes:.0f} MB; readings a gate: {readings}"
    )
    for leg in result["oxygen"]["directions"]:
        misses = ", ".join(f"{name} {leg[name]['value'] / true - 1:+.3%}" for name, true in truth.items())
        covered = all(leg[name]["low"] <= true <= leg[name]["high"] for name, true in truth.items())
        print(f"  {leg['direction']}: {misses}; intervals {'hold' if covered else 'miss'} the truth")
    fitted = client.series(temperatures_c=TEMPERATURES_C).result()["fit"]["parameters"]
    for name, true in simulator.sample.activation_energies.items():
        print(f"  activation energy of {name}: {fitted[f'Ea_{name}']['value'] / true - 1:+.3%}")


def memory(service: Service, client: stopflow.Client) -> None:
    """What the service holds, simulator included, after each tenth of a run."""
    tracemalloc.start()
    client.oxygen(recipe={"steps": ["rank"]})
    held: dict[int, float] = {}
    while service.station.instrument.state == "busy":
        if (activity := service.station.instrument.activity) is not None and activity[1] < 0.99:
            tenth = int(10 * activity[1])
            held[tenth] = max(held.get(tenth, 0.0), tracemalloc.get_traced_memory()[0] / 1e6)
        time.sleep(0.02)
    print("  MB held, by tenths of the run:", " ".join(f"{megabytes:.1f}" for megabytes in held.values()))
    print(f"  MB at the peak, when it is sealed: {tracemalloc.get_traced_memory()[1] / 1e6:.0f}")
    tracemalloc.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    for seed in range(parser.parse_args().seeds):
        simulator = SimulatedRig(seed, math.inf)
        with (
            tempfile.TemporaryDirectory() as folder,
            Service(Path(folder), simulator=simulator) as service,
            stopflow.Client(service.url) as client,
        ):
            print(f"Seed {seed}")
            service.calibrate_simulator()
            service.listen()
            if seed == 0:
                memory(service, client)
            accuracy(service, simulator, client)


if __name__ == "__main__":
    main()
