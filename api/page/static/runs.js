// The list of runs: searching it, choosing several, and importing files into it.

import { get, post, runPath } from "./api.js";
import { $, button, choiceField, element, errorLine, given, holdsSpectra, kindOf, more, nameOf, row, runLink, sentence, setText, stateOf, textField, when } from "./parts.js";
import { rig } from "./rig.js";

const PAGE = 100;
// Thousands of rows would slow every layout of the page, and so the live figures.
const MOST_ROWS = 500;
const KINDS = [["", "All runs"], ["shot", "Shots"], ["series", "Series"], ["import", "Files"], ["static", "Spectra"], ["oxygen", "Oxygen"], ["calibration", "Calibrations"]];

export function showRuns(panel) {
  const rows = new Map();
  const chosen = new Set();
  let next = null;
  let edition = 0; // of the search, so that a late answer to an earlier one is dropped

  const search = element("input", { type: "search", placeholder: "Search", maxLength: 200, "aria-label": "Search names and notes" });
  const kind = element("select", { "aria-label": "Kind of run" }, ...KINDS.map(([value, text]) => new Option(text, value)));
  const list = element("ul");
  const nothing = element("p", { className: "hint", role: "status" });
  const older = button("Show older runs", () => load(next), "wide");
  const newest = button("Back to the newest runs", () => load(), "wide");
  const atEnd = new IntersectionObserver((changes) => changes.at(-1).isIntersecting && next !== null && load(next));
  const together = element("a", { className: "button primary" });
  const clear = button("Clear", () => {
    chosen.clear();
    for (const box of list.querySelectorAll(":checked")) box.checked = false;
    showChosen();
  });
  const footer = element("div", { className: "chosen", hidden: true }, together, clear);
  const files = importer();
  older.hidden = newest.hidden = true;
  panel.append(
    element("header", {}, element("h2", {}, "Runs"), files.button),
    files.element,
    row(search, kind),
    element("div", { className: "list" }, newest, list, nothing, older),
    footer,
  );

  function showChosen() {
    footer.hidden = !chosen.size;
    together.textContent = chosen.size > 1 ? `Overlay ${chosen.size} runs` : "Tick another to overlay";
    together.setAttribute("aria-disabled", chosen.size < 2);
    together.href = `#/together/${[...chosen].sort().join(",")}`;
  }

  function markCurrent() {
    $("[aria-current]", list)?.removeAttribute("aria-current");
    const current = rows.get(location.hash.match(/^#\/runs\/([^?]+)/)?.[1]);
    if (current) $("a", current).setAttribute("aria-current", "page");
    if (current && current === list.firstChild) list.parentNode.scrollTop = 0;
  }

  function rowOf(run) {
    if (!rows.has(run.id)) {
      const box = element("input", { type: "checkbox", checked: chosen.has(run.id), value: run.id });
      rows.set(run.id, element("li", {}, box, element("a", { href: runLink(run.id) })));
    }
    const item = rows.get(run.id);
    const [box, link] = item.children;
    box.setAttribute("aria-label", `Choose ${nameOf(run)}`);
    box.disabled = run.state === "acquiring" || !holdsSpectra(run);
    const state = run.state !== "done" && element("span", { className: "state", "data-state": run.state }, stateOf(run));
    link.title = nameOf(run);
    link.replaceChildren(element("b", {}, nameOf(run)), element("small", {}, `${kindOf(run)}, ${when(run.created)} `, state));
    if (run.notes) link.append(element("small", {}, run.notes.slice(0, 100)));
    return item;
  }

  function dropTop() {
    const [anchor, frame] = [list.lastChild, list.parentNode];
    const place = anchor.offsetTop - frame.scrollTop;
    while (list.children.length > MOST_ROWS) {
      rows.delete($("input", list.firstChild).value);
      list.firstChild.remove();
      newest.hidden = false;
    }
    frame.scrollTop = anchor.offsetTop - place;
  }

  /** With no `before`, the newest page: it replaces the list, or with `keep` brings its top up to date. */
  async function load(before, keep = false) {
    const mine = before || keep ? edition : (edition += 1);
    let page;
    try {
      page = await get("/runs", { limit: PAGE, before, search: search.value, kind: kind.value });
    } catch (error) {
      if (error.status) setText(nothing, error.message);
      return;
    }
    if (mine !== edition || (before && before !== next)) return;
    if (before) {
      list.append(...page.items.map(rowOf));
      dropTop();
    } else if (keep && newest.hidden && rows.has(page.items.at(-1)?.id)) {
      // Rows that are there already stay put, and keep the keyboard's focus.
      page.items.map(rowOf).reduceRight((below, item) => (item.isConnected ? item : list.insertBefore(item, below)), null);
      return markCurrent();
    } else {
      rows.clear();
      newest.hidden = true;
      list.parentNode.scrollTop = 0;
      list.replaceChildren(...page.items.map(rowOf));
    }
    next = page.next;
    older.hidden = next === null;
    // Anew, as the end of the list may never have left the screen.
    atEnd.disconnect();
    atEnd.observe(older);
    const unfiltered = rig.operator ? "No runs yet. Fire a shot, or drop a file here." : "No runs yet.";
    setText(nothing, rows.size ? "" : search.value || kind.value ? "No run matches." : unfiltered);
    markCurrent();
  }

  let timer;
  search.oninput = kind.onchange = () => {
    clearTimeout(timer);
    timer = setTimeout(load, 120);
  };
  list.onchange = ({ target }) => {
    chosen[target.checked ? "add" : "delete"](target.value);
    showChosen();
  };
  list.onkeydown = (event) => {
    const item = event.target.closest("li");
    const neighbour = { ArrowDown: item.nextElementSibling, ArrowUp: item.previousElementSibling }[event.key];
    if (!neighbour) return;
    event.preventDefault();
    $(event.target.localName, neighbour).focus();
  };
  addEventListener("hashchange", markCurrent);

  const seen = new Map();
  rig.on("connected", () => load(null, true));
  rig.on("relabelled", (run) => rows.has(run.id) && rowOf(run));
  rig.on("state", ({ run, state }) => {
    if (!run || seen.get(run) === state) return;
    seen.set(run, state);
    if (rows.has(run)) get(runPath(run)).then(rowOf, () => {});
    else load(null, true);
  });
}

function importer() {
  const picker = element("input", { type: "file", multiple: true, hidden: true, "aria-label": "Files to import" });
  const [error, progress] = [errorLine(), element("p", { className: "hint", role: "status" })];
  const any = ["", "as found"];
  const options = element("form", { onsubmit: (event) => event.preventDefault() }, more("How to read files",
    row(
      choiceField("Times are in", "time_unit", [any, ...["fs", "ps", "ns", "us", "ms", "s", "min", "h"].map((unit) => [unit, unit.replace("u", "µ")])]),
      choiceField("Decimal mark", "decimal", [any, ["point", "point"], ["comma", "comma"]]),
    ),
    row(
      choiceField("Times run", "orientation", [any, ["time-rows", "down"], ["time-columns", "across"]]),
      textField("Cuvette or sheet", "part", { placeholder: "main" }),
    ),
  ));

  async function send(files) {
    const problems = [];
    let last;
    error.textContent = "";
    for (const [place, file] of files.entries()) {
      progress.textContent = `Reading ${file.name}${files.length > 1 ? ` (${place + 1} of ${files.length})` : ""}…`;
      const body = new FormData();
      for (const [name, value] of Object.entries(given(Object.fromEntries(new FormData(options))))) body.append(name, value);
      body.append("file", file);
      try {
        last = await post("/imports", body);
      } catch ({ message, status }) {
        const cause = status ? message : "it could not be sent. It may be a folder or too large, or the service may be down.";
        problems.push(cause.includes(file.name) ? cause : `${file.name}: ${sentence(cause)}`);
      }
    }
    progress.textContent = "";
    error.textContent = problems.join("\n");
    if (problems.length) error.scrollIntoView({ block: "nearest" });
    if (last) location.hash = runLink(last.id);
  }

  picker.onchange = () => {
    send([...picker.files]);
    picker.value = "";
  };
  // Anywhere on the page, as a drop that misses would make the browser leave it.
  for (const kind of ["dragover", "dragleave", "drop"]) {
    addEventListener(kind, (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dropping", kind === "dragover" && rig.operator);
      if (kind === "drop" && rig.operator) send([...event.dataTransfer.files]);
    });
  }
  return {
    button: button("Import a file…", () => picker.click(), "operator"),
    element: element("div", { className: "operator importer" }, picker, options, progress, error),
  };
}
