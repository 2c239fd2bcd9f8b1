// The calibration in force, and how to make a new one.

import { start } from "./api.js";
import { element, given, numberField, numberIn, row, runLink, short, when } from "./parts.js";
import { procedureForm, watch } from "./procedure.js";
import { rig } from "./rig.js";

const step = (title, text) => element("li", {}, element("b", {}, title), element("span", {}, text));

export function calibrateView(_argument, _settings, signal) {
  const steps = element("ol", { className: "steps" },
    step("Solvent", "Fill the observation cell with solvent. The lamp should be warm."),
    step("Wavelengths", "The standard glasses are scanned slowly, and their peaks give the scale."),
    step("Absorbance and noise", "The neutral filters are scanned one by one."),
    step("Stray light and gains", "A cut-off filter, then one thin filter at each gain."),
  );
  const help = rig.status.simulated
    ? "The simulated rig turns its own knobs."
    : "Whatever has to be done by hand is asked for at the top of this page, one step at a time.";
  const form = procedureForm({
    verb: "Calibrate the spectrometer",
    begin: async () => watch(await start("/calibrations", {})),
    lacking: () => "",
    signal,
  });
  return element("div", { className: "guide" },
    element("h1", {}, "Calibration"),
    element("h2", {}, "Spectrometer"),
    inForce("calibration", describe, signal),
    steps,
    element("p", { className: "hint" }, `It takes a few minutes. ${help} After an abort, the calibration before it stays in force.`),
    form,
    ...(rig.status.devices.electrode ? electrodeGuide(signal) : []),
  );
}

function electrodeGuide(signal) {
  const steps = element("ol", { className: "steps" },
    step("Zero and span", "With solvent in the stirred cell, the electrode settles under nitrogen and then under the span gas."),
    step("Time constant", "You are asked to inject dithionite, which takes the oxygen away at once. Rinse the cell afterwards."),
  );
  const form = procedureForm({
    verb: "Calibrate the electrode",
    begin: async ({ barometer, celsius }) => watch(await start("/calibrations/electrode", given({ barometric_mmhg: numberIn(barometer), temperature_c: numberIn(celsius) }))),
    above: [row(
      numberField("Barometer today (mmHg)", "barometer", { min: 300, max: 1000, placeholder: "the usual, which widens the intervals" }),
      numberField("Temperature of the runs to come (°C)", "celsius", { min: 0, max: 70, value: rig.status.electrode?.temperature_c ?? 25, required: true }),
    )],
    lacking: () => "",
    signal,
  });
  return [element("h2", {}, "Oxygen electrode"), inForce("electrode", describeElectrode, signal), steps, form];
}

// How a warning of each level looks, gravest first.
const LOOKS = { serious: "note serious", caution: "note", note: "hint" };

function inForce(key, inWords, signal) {
  const place = element("div");
  const update = () => {
    const made = rig.status[key];
    if (place.dataset.run === `${made?.run}`) return;
    place.dataset.run = made?.run;
    const warnings = made?.warnings ?? [{ level: "caution", message: "It has not been calibrated, and cannot be used until it is." }];
    const summary = made && element("p", {}, `Calibrated ${when(made.created)}: ${inWords(made)} `, element("a", { href: runLink(made.run) }, "Details"));
    place.replaceChildren(summary ?? "", ...Object.entries(LOOKS).flatMap(([level, className]) =>
      warnings.filter((warning) => warning.level === level).map(({ message }) => element("p", { className }, message))));
  };
  rig.on("change", update, signal);
  update();
  return place;
}

function describe({ wavelengths_nm: nm, wavelength_rms_nm: peaks, absorbance_rms: filters }) {
  return `${nm.length} channels from ${short(Math.min(...nm), 4)} to ${short(Math.max(...nm), 4)} nm. `
    + `Glass peaks were met to ${short(peaks, 2)} nm, and filters to ${short(filters, 2)} in absorbance.`;
}

function describeElectrode({ temperature_c: celsius, mmhg_per_volt: span, tau_s: tau }) {
  return `${short(span, 4)} mmHg per V at ${celsius} °C, with a time constant of ${short(tau)} s.`;
}
