// A run's report, Result and data, as files.

import { address, runPath } from "./api.js";
import { $, attempt, element, holdsSpectra, nameOf } from "./parts.js";

const FORMATS = { csv: "CSV", xlsx: "Excel", nc: "netCDF", json: "JSON", glotaran: "Glotaran", kintek: "KinTek" };

/** Not left to the browser, which would hide why a format cannot hold this data. */
async function save(href, name) {
  const response = await fetch(href).catch(() => null);
  if (!response) throw new Error("The service does not answer.");
  if (!response.ok) throw new Error((await response.json()).detail);
  const offered = response.headers.get("Content-Disposition")?.match(/UTF-8''(.+)/)?.[1];
  const file = URL.createObjectURL(await response.blob());
  element("a", { href: file, download: offered ? decodeURIComponent(offered) : name }).click();
  setTimeout(() => URL.revokeObjectURL(file), 60_000);
}

export function offerDownloads(place, run, analysis) {
  const key = `${analysis?.id} ${run.state} ${run.name}`;
  if (place.dataset.key === key) return;
  place.dataset.key = key;
  const link = (text, href, download = "") => element("a", { href, download, onclick: attempt(() => save(href, download)) }, text);
  const of = (part) => address(`/analyses/${analysis.id}/${part}`);
  const hasData = holdsSpectra(run) && run.analyses.length > 0;
  const links = [
    analysis && link("Report (HTML)", of("report"), `${nameOf(run)} report.html`),
    analysis && link("Result (JSON)", of("result"), `${nameOf(run)} result.json`),
    ...Object.entries(hasData ? FORMATS : {}).map(([format, text]) => link(`Data as ${text}`, address(`${runPath(run.id)}/data`, { format }), format === "json" ? `${nameOf(run)}.json` : "")),
    link("Run file, as recorded", address(`${runPath(run.id)}/file`)),
  ];
  const menu = element("details", { className: "menu" }, element("summary", { className: "button" }, "Download"), element("div", {}, ...links));
  menu.onkeydown = ({ key: pressed }) => {
    if (pressed !== "Escape") return;
    menu.open = false;
    $("summary", menu).focus();
  };
  menu.addEventListener("focusout", ({ relatedTarget }) => relatedTarget && !menu.contains(relatedTarget) && (menu.open = false));
  $("div", menu).addEventListener("click", () => (menu.open = false));
  const report = analysis && element("a", { className: "button", href: of("report"), target: "_blank" }, "Report");
  place.replaceChildren(...[report, run.state !== "acquiring" && menu].filter(Boolean));
}
