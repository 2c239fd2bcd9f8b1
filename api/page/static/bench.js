// The bench: the settings of a shot, and Fire.

import { get, post, start } from "./api.js";
import { $, amountsIn, arrows, attempt, button, choiceField, element, given, more, numberField, numberIn, numbersIn, row, runLink, short, textField } from "./parts.js";
import { needsCalibration, procedureForm, remembered } from "./procedure.js";
import { rig } from "./rig.js";

export function showBench(panel) {
  panel.append(shotForm());
}

export function watch(run) {
  location.hash = runLink(run.id);
}

function shotForm() {
  const gains = rig.status.gains.map((_, place) => [place + 1, `${place + 1}`]);
  const sample = rig.status.simulated ? sampleChoice() : null;
  const spectrum = attempt(async () => {
    const { name, gain } = form.elements;
    if (!(rig.obstacle || needsCalibration())) watch(await start("/spectra", given({ name: name.value, gain: numberIn(gain) })));
  });
  const form = procedureForm({
    key: "shot",
    verb: "Fire",
    begin: async (fields) => {
      await sample?.loading;
      watch(await start("/shots", shotIn(fields)));
    },
    above: [
      sample?.element,
      textField("Name", "name", { maxLength: 200, placeholder: "optional" }),
      numberField("Record for (s)", "duration", { value: 5, min: 0.05, max: 1800, required: true }),
    ],
    below: [
      more("More settings",
        textField("Mechanism", "mechanism", { placeholder: "found from the data" }),
        textField("Syringe 1 (µM)", "first", { placeholder: "A = 40" }),
        textField("Syringe 2 (µM)", "second", { placeholder: "B = 100, C = 2.5" }),
        row(textField("Mixing ratio", "ratio", { placeholder: "1 : 1" }), numberField("Temperature (°C)", "temperature")),
        row(
          choiceField("Gain", "gain", [["", `usual (${rig.status.gain})`], ...gains]),
          choiceField("Trigger", "trigger", [["", "usual"], ["start", "start flag"], ["stop", "stop flag"]]),
        ),
        numberField("One wavelength only (nm)", "wavelength", { placeholder: "scan all", min: 1 }),
        numberField("Infinity spectrum after (s)", "infinity", { placeholder: "none", min: 0.05, max: 3600 }),
        button("Measure a static spectrum", spectrum, "starts wide"),
      ),
    ],
  });
  return form;
}

function shotIn(fields) {
  const syringes = [amountsIn(fields.first.value, "Syringe 1"), amountsIn(fields.second.value, "Syringe 2")];
  const filled = syringes.some((contents) => Object.keys(contents).length);
  return given({
    name: fields.name.value,
    duration_s: numberIn(fields.duration),
    gain: numberIn(fields.gain),
    trigger: fields.trigger.value,
    wavelength_nm: numberIn(fields.wavelength),
    infinity_after_s: numberIn(fields.infinity),
    temperature_c: numberIn(fields.temperature),
    ...(filled && { syringes, mixing_ratio: numbersIn(fields.ratio.value, "Mixing ratio") }),
    recipe: given({ kinetics: given({ mechanism: fields.mechanism.value.trim() }) }),
  });
}

/** What is in the simulated syringes, with its truth, to hold the answer against. */
function sampleChoice() {
  const field = choiceField("Simulated sample", "sample", [["", "as loaded"]]);
  const [select, truth] = [$("select", field), element("p", { className: "hint" })];
  const choice = { element: element("div", {}, field, truth), loading: null };
  const show = (sample) => {
    // The service does not say which of its samples this is.
    const known = remembered("sample");
    select.value = known?.json === JSON.stringify(sample) ? known.name : "";
    select.options[0].hidden = select.value !== "";
    const rates = Object.entries(sample.rates ?? {}).map(([name, value]) => `${name}\u00a0=\u00a0${short(value, 4)}`);
    truth.textContent = sample.mechanism ? `Truth: ${arrows(sample.mechanism)}; ${rates.join(", ")}` : "";
  };
  const load = async (name) => {
    const sample = await post(`/simulator/samples/${encodeURIComponent(name)}/load`);
    remembered("sample", { name, json: JSON.stringify(sample) });
    show(sample);
  };
  select.onchange = () => {
    const name = select.value;
    choice.loading = Promise.resolve(choice.loading).then(attempt(() => name && load(name)));
  };
  const refresh = async () => {
    const [names, sample] = await Promise.all([get("/simulator/samples"), get("/simulator/sample")]);
    select.replaceChildren(select.options[0], ...names.map((name) => new Option(name)));
    show(sample);
  };
  rig.on("connected", () => (choice.loading = refresh().catch(() => {})));
  return choice;
}
