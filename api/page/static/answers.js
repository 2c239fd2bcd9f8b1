// A run's analyses: the one in progress, the answer, and another beside it.

import { address, get, post } from "./api.js";
import { drawFigures } from "./figure.js";
import { attempt, button, element, empty, pending, sentence, serially, setText, when } from "./parts.js";

// The service builds these parts, with every name escaped, for the page and for the report alike.
const fromService = (html) => element("div", { innerHTML: html });

export class Answers {
  /** The address's `analysis` and `beside` say which to show. By default it is the latest that began with this run. */
  constructor(settings, signal) {
    this.wanted = { analysis: Number(settings.get("analysis")), beside: Number(settings.get("beside")) };
    this.parts = new Map();
    this.figures = [];
    this.doing = element("span", { role: "status" });
    const cancel = attempt(() => post(`/analyses/${this.working.id}/cancel`));
    this.progress = element("div", { className: "working", hidden: true }, element("progress", { "aria-label": "Analysing" }), this.doing, button("Cancel", cancel, "operator"));
    this.problem = element("p", { className: "note", role: "alert" });
    const picker = (key, label) => element("select", { "aria-label": label, onchange: ({ target }) => this.choose({ ...this.wanted, [key]: Number(target.value) }) });
    this.pickers = { analysis: picker("analysis", "Analysis to show"), beside: picker("beside", "Analysis to show beside it") };
    this.choice = element("div", { className: "choice", hidden: true }, "Show", this.pickers.analysis, "beside", this.pickers.beside);
    this.body = element("div", { className: "answers" });
    this.element = element("div", {}, this.progress, this.problem, this.choice, this.body);
    this.signal = signal;
    signal.addEventListener("abort", () => this.#clear());
  }

  choose(wanted) {
    this.wanted = wanted;
    const query = new URLSearchParams(Object.entries(wanted).filter(([, id]) => id));
    history.replaceState(null, "", location.hash.split("?")[0] + (query.size ? `?${query}` : ""));
    this.update(this.run);
  }

  update(run) {
    this.run = run;
    const done = run.analyses.filter((analysis) => analysis.state === "done");
    this.shown = done.find(({ id }) => id === this.wanted.analysis) ?? done.findLast(({ runs }) => runs[0] === run.id) ?? done.at(-1);
    this.beside = done.find(({ id }) => id === this.wanted.beside && id !== this.shown.id);
    this.working = run.analyses.findLast(pending);
    this.progress.hidden = !this.working;
    if (this.working) setText(this.doing, this.working.state === "queued" ? "Waiting for its turn" : this.working.progress ?? "Analysing");
    const last = run.analyses.at(-1);
    const cause = last?.state === "failed" ? `Analysis ${last.id} failed. ${sentence(last.reason ?? "")}` : last?.reason;
    setText(this.problem, ["failed", "cancelled"].includes(last?.state) ? cause ?? "The analysis was cancelled." : "");
    this.#offer(done);
    this.onChange?.();
    return this.#draw();
  }

  async partsOf(analysis) {
    if (!this.parts.has(analysis.id)) this.parts.set(analysis.id, await get(`/analyses/${analysis.id}/report`, { format: "json" }));
    return this.parts.get(analysis.id);
  }

  #offer(done) {
    this.choice.hidden = done.length < 2;
    const label = ({ id, runs, created }) => `analysis ${id}${runs.length > 1 ? " (joint)" : ""}, ${when(created)}`;
    const options = () => done.map((analysis) => new Option(label(analysis), analysis.id)).reverse();
    if (this.pickers.analysis.length !== done.length) {
      this.pickers.analysis.replaceChildren(...options());
      this.pickers.beside.replaceChildren(new Option("nothing", 0), ...options());
    }
    this.pickers.analysis.value = this.shown?.id;
    this.pickers.beside.value = this.beside?.id ?? 0;
  }

  #clear() {
    for (const figure of this.figures.splice(0)) figure.close();
  }

  #draw = serially(async () => {
    const analyses = [this.shown, this.beside].filter(Boolean);
    const key = analyses.map(({ id }) => id).join() || `${this.run.state} ${Boolean(this.working)}`;
    if (key === this.drawn) return;
    let parts;
    try {
      parts = await Promise.all(analyses.map((analysis) => this.partsOf(analysis)));
    } catch (error) {
      if (error.status) setText(this.problem, error.message);
      return;
    }
    if (this.signal.aborted) return;
    this.drawn = key;
    this.#clear();
    this.body.classList.toggle("paired", parts.length > 1);
    if (!parts.length) return this.body.replaceChildren(this.working ? "" : this.#nothing());
    const heading = (place) => parts.length > 1 && element("h2", {},
      element("a", { href: address(`/analyses/${analyses[place].id}/report`), target: "_blank", title: "Open its report" }, `Analysis ${analyses[place].id}`),
      element("small", {}, analyses[place].id > analyses[1 - place].id ? " newer" : " older"),
    );
    const grid = element("div", { className: "sf-figures" });
    this.body.replaceChildren(
      ...parts.map((each, place) => element("div", {}, heading(place), fromService(each.answer))),
      grid,
      ...parts.map((each) => fromService(each.details)),
    );
    // Like stands beside like.
    const names = [...new Set(parts.flatMap((each) => each.figures.map(({ name }) => name)))];
    const cells = names.flatMap((name, line) => parts.map((each, column) => ({ line, column, spec: each.figures.find((spec) => spec.name === name) }))).filter(({ spec }) => spec);
    this.figures = drawFigures(grid, cells.map(({ spec }) => spec));
    for (const [place, { line, column }] of parts.length > 1 ? cells.entries() : []) {
      const { style, dataset } = this.figures[place].element;
      [style.gridArea, dataset.of] = [`${line + 1} / ${column + 1}`, `Analysis ${analyses[column].id}`];
    }
  });

  #nothing() {
    if (this.run.state === "acquiring") return empty("Still recording", "The answer comes by itself when the run ends.");
    if (!this.run.analyses.length) return empty("There is no answer", "The run ended before it had anything to analyse.");
    return empty("There is no answer yet", this.run.kind === "calibration" ? "The calibration before this one stays in force." : "The data is kept. Look at it under Data, and change the question under Ask again.");
  }
}
