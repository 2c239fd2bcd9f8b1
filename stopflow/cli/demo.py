"""The `demo` command: the whole job on the simulated rig, with the answer beside the truth."""

import math
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import stopflow
from stopflow._parts import require_parts
from stopflow._wording import calibration_lines, peak, rounded, table, warning_lines, wrapped
from stopflow.cli.console import Json, Out, Seed, Speed, say, show, show_json
from stopflow.cli.oxygen import electrode_lines
from stopflow.cli.remote import follow

if TYPE_CHECKING:
    from simulators.hemoglobin import Hemoglobin
    from simulators.sample import Sample


def demo(
    sample: Annotated[
        str, typer.Option(help="two-step, one-step, three-step, binding or alcohol-dehydrogenase.")
    ] = "two-step",
    oxygen: Annotated[
        bool, typer.Option("--oxygen", help="Record hemoglobin's binding curve in place of a shot.")
    ] = False,
    speed: Speed = 1.0,
    seed: Seed = 0,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Start the simulated rig, calibrate it, fire a shot, and print the answer beside the truth."""
    require_parts()
    from simulators.cell import BAROMETRIC_MMHG
    from simulators.library import SAMPLE_NAMES
    from stopflow._service import Service, simulated_rig
    from stopflow.cli.earlier import DEMO_PREFIX, DEMO_RUN
    from stopflow.cli.writing import prepare_for_run, write_result

    if sample not in SAMPLE_NAMES:
        raise typer.BadParameter(f"choose from {', '.join(SAMPLE_NAMES)}", param_hint="--sample")
    if out is not None:
        prepare_for_run(out, [DEMO_RUN])
    simulator = simulated_rig(seed, speed)
    simulator.load(sample)
    with (
        tempfile.TemporaryDirectory(prefix="stopflow-demo-", ignore_cleanup_errors=True) as folder,
        Service(Path(folder), simulator=simulator) as service,
        stopflow.Client(service.url) as client,
    ):
        service.listen()
        say("Calibrating the simulated spectrometer: glasses, filters, gains, noise and stray light")
        with simulator.hurried():
            say("\n".join(calibration_lines(follow(client, client.calibrate())["calibration"])))
        if oxygen:
            simulator.speeds = (speed, math.inf)
            say("Calibrating the electrode: under nitrogen, under air, and through a step")
            calibration = client.calibrate_electrode(barometric_mmhg=BAROMETRIC_MMHG)
            say("\n".join(electrode_lines(follow(client, calibration)["electrode"])))
            say("Oxygenating hemoglobin for 15 simulated minutes, and deoxygenating it for 30")
            run = client.oxygen(
                name=f"{DEMO_PREFIX}hemoglobin", oxygenate_s=900, deoxygenate_s=1800, spectra=150
            )
        else:
            say(f"Firing the {sample} sample, and recording for 5 s")
            run = client.shot(name=f"{DEMO_PREFIX}{sample}", duration_s=5)
        result = follow(client, run)
        run_file = service.station.store.run_path(run.id).read_bytes()
    if as_json:
        show_json(result)
    else:
        show(
            _binding(result, simulator.hemoglobin) if oxygen else _beside_the_truth(result, simulator.sample)
        )
    if out is not None:
        write_result(out, result, more={DEMO_RUN: run_file})


def _binding(result: Mapping[str, Any], hemoglobin: "Hemoglobin") -> list[str]:
    truth = hemoglobin.truth() | {"oxidation_rate": hemoglobin.oxidation_per_s}
    fit = result["fit"]
    found = [(name, "", fit["parameters"][name]) for name in truth if name in fit["parameters"]]
    for leg in result["oxygen"]["directions"]:
        found += [(name, f", {leg['direction']}", leg[name]) for name in ("P50", "hill_n")]
    rows = [["", "found", "truth"], ["absorbers (m)", str(result["rank"]["m"]), "3"]]
    for name, where, parameter in found:
        value, interval = rounded(parameter)
        unit = f" ({parameter['unit']})" if parameter["unit"] else ""
        rows.append([name + unit + where, f"{value} ({interval})", f"{truth[name]:.5g}"])
    closing = f"  Intervals are 95%. The analysis was told nothing of the sample, and chose the {fit['model']} model."
    return ["", *table(rows), closing, *warning_lines(result["warnings"])]


def _beside_the_truth(result: Mapping[str, Any], sample: "Sample") -> list[str]:
    import numpy as np

    fit, rank, spectral = result["fit"], result["rank"], result["spectral"]
    amounts = sample.concentrations(np.array(result["experiments"][0]["values"]))
    absorptivity = sample.absorptivity(np.array(spectral))
    surface = amounts @ absorptivity.T
    m, s = (np.linalg.matrix_rank(matrix, rtol=1e-7) for matrix in (surface, surface - surface.mean(axis=0)))
    same = fit["model"] == sample.mechanism
    rows = [
        ["", "found", "truth"],
        ["absorbers (m)", str(rank["m"]), str(m)],
        ["changing (s)", str(rank["s"]), str(s)],
    ]
    rows.append(["mechanism", fit["model"], sample.mechanism])
    for name, parameter in fit["parameters"].items():
        value, interval = rounded(parameter)
        rows.append(
            [
                f"{name} ({parameter['unit']})",
                f"{value} ({interval})",
                f"{sample.rates[name]:g}" if same else "",
            ]
        )
    lines = ["", *table(rows), "  Intervals are 95%. The analysis was told nothing of the sample."]
    if not same:
        truth = ", ".join(f"{name} = {rate:g}" for name, rate in sample.rates.items())
        lines += wrapped(
            f"The true constants are {truth}. One shot of unknown concentrations cannot show this mechanism."
        )
    lines += ["", f"Spectra, {spectral[0]:.0f} to {spectral[-1]:.0f} nm"]
    true_spectra = (
        dict(zip(sample.species, absorptivity.T * max(sample.initial.values()), strict=True)) if same else {}
    )
    top = max(max(species["spectrum"]) for species in fit["species"])
    rows = []
    for species in fit["species"]:
        for label, spectrum in (("found", species["spectrum"]), ("truth", true_spectra.get(species["name"]))):
            if spectrum is not None:
                rows.append(
                    [species["name"], label, _sketch(spectral, spectrum, top), peak(spectral, spectrum, "nm")]
                )
    return lines + table(rows) + warning_lines(result["warnings"])


def _sketch(spectral: Sequence[float], spectrum: Sequence[float], top: float) -> str:
    import numpy as np

    levels = " ▁▂▃▄▅▆▇█" if (sys.stdout.encoding or "").lower().startswith("utf") else " .:-=+*#@"
    even = np.interp(np.linspace(spectral[0], spectral[-1], 56), spectral, spectrum)
    return "|" + "".join(levels[i] for i in np.clip(np.rint(8 * even / top), 0, 8).astype(int)) + "|"
