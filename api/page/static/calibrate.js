// The calibration in force, and how to make a new one.

import { start } from "./api.js";
import { watch } from "./bench.js";
import { element, runLink, short, when } from "./parts.js";
import { procedureForm } from "./procedure.js";
import { rig } from "./rig.js";

const step = (title, text) => element("li", {}, element("b", {}, title), element("span", {}, text));

export function calibrateView(_argument, _settings, signal) {
  const present = element("div");
  let shown;
  const update = () => {
    const { calibration } = rig.status;
    if (shown !== calibration?.run || !present.firstChild) present.replaceChildren(...describe(calibration));
    shown = calibration?.run;
  };
  rig.on("change", update, signal);
  update();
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
    present,
    steps,
    element("p", { className: "hint" }, `It takes a few minutes. ${help} After an abort, the calibration before it stays in force.`),
    form,
  );
}

function describe(calibration) {
  if (!calibration) return [element("p", { className: "note" }, "This rig has not been calibrated, and cannot fire until it is.")];
  const { wavelengths_nm: nm, wavelength_rms_nm: peaks, absorbance_rms: filters } = calibration;
  const text = `Calibrated ${when(calibration.created)}: ${nm.length} channels from ${short(Math.min(...nm), 4)} to ${short(Math.max(...nm), 4)} nm. `
    + `Glass peaks were met to ${short(peaks, 2)} nm, and filters to ${short(filters, 2)} in absorbance. `;
  return [
    element("p", {}, text, element("a", { href: runLink(calibration.run) }, "See the figures")),
    ...calibration.warnings.map(({ message }) => element("p", { className: "note" }, message)),
  ];
}
