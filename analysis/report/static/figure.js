// Draws the figures that drawing.py describes. The page imports this file, and each report holds a copy.

// Okabe and Ito's colours, which stay apart in every common kind of colour blindness.
const PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c6d31"];
const NAMED = { grey: "#6b7480", black: "#1b2530" };
const VIRIDIS = ["#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39"];
const DIVERGING = [[0, "#2166ac"], [0.25, "#92c5de"], [0.5, "#f7f7f7"], [0.75, "#f4a582"], [1, "#b2182b"]];
const DASHES = ["solid", "dashdot", "dot"];
const FONT = { family: "'Segoe UI', 'Helvetica Neue', 'Liberation Sans', Arial, sans-serif", size: 12, color: "#1b2530" };
const LEGEND = { orientation: "h", x: 0, y: 1, yanchor: "bottom", tracegroupgap: 0, traceorder: "normal", font: { size: 11 } };
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };

// Plotly reads its labels as HTML, and names come from users.
const inert = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const clipped = (text) => (text.length > 28 ? `${text.slice(0, 13)}…${text.slice(-14)}` : text);
const channels = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));

export function element(name, properties = {}, ...children) {
  const made = document.createElement(name);
  for (const [key, value] of Object.entries(properties)) {
    // Not as a property, where a listener that happens to return false would cancel the key or the click.
    if (key.startsWith("on")) made.addEventListener(key.slice(2), value);
    else if (key.includes("-") || key === "role" || key === "list") made.setAttribute(key, value);
    else made[key] = value;
  }
  made.append(...children.filter((child) => child || child === 0));
  return made;
}

function colourOf({ colour = 0, shade }, alpha = 1, light = 1) {
  let rgb = channels(NAMED[colour] ?? PALETTE[colour % PALETTE.length]);
  if (shade !== undefined) {
    const at = shade * (VIRIDIS.length - 1);
    const [from, to] = [Math.floor(at), Math.ceil(at)].map((place) => channels(VIRIDIS[place]));
    rgb = from.map((value, place) => value + (to[place] - value) * (at % 1));
  }
  return `rgba(${rgb.map((value) => Math.round(value * light))},${alpha})`;
}

/** Of the cells round these middles. The outer ones end at their middles, so a map claims no more than was measured. */
function edges(middles, log) {
  const between = middles.slice(1).map((at, n) => (log ? Math.sqrt(at * middles[n]) : (at + middles[n]) / 2));
  return middles.length > 1 ? [middles[0], ...between, middles.at(-1)] : middles;
}

/** A logarithmic axis pulls the first points far apart. They are joined by a cubic that cannot overshoot. */
function bent(x, y) {
  const made = { x: [], y: [] };
  const rise = (n) => (Number.isFinite(y[n]) && Number.isFinite(y[n - 1]) && x[n] > x[n - 1] ? (y[n] - y[n - 1]) / (x[n] - x[n - 1]) : null);
  const slope = (n) => {
    const [before, after] = [rise(n) ?? rise(n + 1), rise(n + 1) ?? rise(n)];
    return before * after > 0 ? (2 * before * after) / (before + after) : 0;
  };
  x.forEach((at, n) => {
    const steps = rise(n) !== null ? Math.min(Math.ceil(8 * Math.log10(at / x[n - 1])), 40) : 1;
    for (let step = 1; step < steps; step += 1) {
      const between = x[n - 1] * (at / x[n - 1]) ** (step / steps);
      made.x.push(between);
      const width = at - x[n - 1];
      const t = (between - x[n - 1]) / width;
      const bulge = (1 - t) * (slope(n - 1) - rise(n)) - t * (slope(n) - rise(n));
      made.y.push(y[n - 1] + width * t * (rise(n) + (1 - t) * bulge));
    }
    made.x.push(at);
    made.y.push(y[n]);
  });
  return made;
}

function mapTrace(series, rows, logX) {
  const range = series.limit
    ? { colorscale: DIVERGING, zmin: -series.limit, zmax: series.limit }
    : { colorscale: "Viridis", ...(series.range && { zmin: series.range[0], zmax: series.range[1] }) };
  return {
    type: "heatmap",
    x: edges(rows.map((row) => series.x[row]), logX),
    y: edges(series.y),
    z: rows.map((row) => series.z[row]),
    transpose: true,
    hovertemplate: "%{x:.4~g}, %{y:.4~g}: %{z:.3~g}<extra></extra>",
    colorbar: { title: { text: inert(series.label), side: "right", font: FONT }, thickness: 10, outlinewidth: 0, xpad: 4, ypad: 0 },
    ...range,
  };
}

function bandTrace(series, rows, logX) {
  const known = rows.filter((row) => series.low[row] !== null && series.high[row] !== null);
  const [low, high] = [series.low, series.high].map((values) => {
    const [x, y] = [series.x, values].map((each) => known.map((row) => each[row]));
    return logX ? bent(x, y) : { x, y };
  });
  return {
    x: [...low.x, ...high.x.reverse()],
    y: [...low.y, ...high.y.reverse()],
    mode: "none",
    fill: "toself",
    fillcolor: colourOf(series, 0.2),
    hoverinfo: "skip",
    showlegend: false,
    legendgroup: `${series.colour}`,
  };
}

function curveTrace(series, rows, logX) {
  const take = (values) => rows.map((row) => values[row]);
  const round = Math.floor(series.colour / PALETTE.length) || 0;
  const trace = {
    x: take(series.x),
    y: take(series.y),
    mode: { line: "lines", points: "markers", both: "lines+markers" }[series.kind],
    name: inert(clipped(series.name ?? series.of ?? "")),
    showlegend: series.name !== undefined,
    legendgroup: `${series.shade ?? series.colour}`,
    hovertemplate: "%{x:.5~g}, %{y:.4~g}",
    line: {
      color: colourOf(series, 1, series.fit ? 0.7 : 1),
      width: series.fit || series.shade !== undefined ? 1.4 : 2,
      dash: series.dash ? "dash" : DASHES[round % DASHES.length],
    },
    marker: {
      color: colourOf(series, series.faint && rows.length > 40 ? 0.55 : 1),
      size: rows.length > 40 ? 4 : series.kind === "both" ? 5 : 8,
      symbol: series.open ? "circle-open" : "circle",
    },
  };
  if (logX && series.kind === "line") Object.assign(trace, bent(trace.x, trace.y));
  if (series.low) {
    const reach = (ends) => rows.map((row) => (ends[row] === null ? 0 : Math.abs(ends[row] - series.y[row])));
    trace.error_y = { array: reach(series.high), arrayminus: reach(series.low), color: colourOf(series), thickness: 1 };
  }
  return trace;
}

function traceOf(series, logX) {
  const rows = [...series.x.keys()].filter((row) => !logX || series.x[row] > 0);
  return ({ map: mapTrace, band: bandTrace }[series.kind] ?? curveTrace)(series, rows, logX);
}

function axisOf(axis, log, values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value !== null && (!log || value > 0)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  const decades = log ? Math.log10(high / low) : 0;
  const extreme = low < 1e-4 || high > 1e5;
  return {
    title: { text: inert(axis.label), standoff: 6, font: FONT },
    type: log ? "log" : "linear",
    exponentformat: "power",
    minexponent: 5,
    ...(decades > 0.7 && { dtick: "D2" }),
    ...(decades > 1.7 && { dtick: Math.ceil(decades / 7), minor: { ticks: "outside", ticklen: 2, dtick: "D1" } }),
    ...(log && !extreme && { tickformat: "~g" }),
    ...(axis.whole && high - low <= 12 && { dtick: 1 }),
    ...{ automargin: true, zeroline: false, showline: true, ticks: "outside", ticklen: 4, tickangle: 0 },
    ...{ gridcolor: "#eceff3", linecolor: "#8a94a0", tickcolor: "#8a94a0" },
  };
}

export class Figure {
  /** `tools` are further controls for the heading. `layout` overrules Plotly's settings. */
  constructor({ tools = [], layout = {} } = {}) {
    this.layout = layout;
    this.title = element("h3");
    this.caption = element("figcaption");
    this.plot = element("div", { className: "sf-plot", role: "img" });
    this.choice = element("select", { hidden: true, "aria-label": "Which to show", onchange: () => this.draw() });
    this.scale = element("button", { type: "button", textContent: "Log", title: "Logarithmic axis" });
    this.scale.onclick = () => {
      this.chosenLog = !this.log;
      this.draw();
    };
    const save = element("button", { type: "button", textContent: "SVG", title: "Save this figure as SVG" });
    save.onclick = () => Plotly.downloadImage(this.plot, { format: "svg", width: 640, height: 420, filename: this.spec.name });
    const heading = element("header", {}, this.title, ...tools, this.choice, this.scale, save);
    this.element = element("figure", { className: "sf-figure" }, heading, this.plot, this.caption);
    this.sizes = new ResizeObserver(() => {
      const width = this.plot.clientWidth;
      if (this.spec && width && width !== this.width) requestAnimationFrame(() => this.draw());
    });
    this.sizes.observe(this.plot);
  }

  get log() {
    return this.chosenLog ?? Boolean(this.spec.x.log);
  }

  show(spec) {
    this.spec = spec;
    if (this.title.textContent !== spec.title) this.title.textContent = spec.title;
    if (this.caption.textContent !== spec.caption) this.caption.textContent = spec.caption ?? "";
    this.element.dataset.name = spec.name;
    this.plot.setAttribute("aria-label", `${spec.title}: ${spec.y.label} against ${spec.x.label}`);
    this.scale.hidden = !spec.x.switch;
    this.choice.hidden = !spec.choices;
    if (spec.choices) this.choice.replaceChildren(...spec.choices.map(({ label }) => new Option(label)));
    return this.draw();
  }

  async draw() {
    const { spec, log, plot } = this;
    if (this.closed || !(this.width = plot.clientWidth)) return;
    const series = spec.choices ? spec.choices[this.choice.selectedIndex].series : spec.series;
    const named = series.filter((each) => each.name !== undefined).length;
    this.scale.setAttribute("aria-pressed", log);
    await Plotly.react(plot, series.map((each) => traceOf(each, log)), {
      font: FONT,
      width: this.width,
      height: plot.clientHeight,
      margin: { l: 50, r: 14, t: 8, b: 38 },
      xaxis: axisOf(spec.x, log, series.flatMap((each) => each.x)),
      yaxis: axisOf(spec.y, spec.y.log, spec.y.log ? series.flatMap((each) => each.y ?? []) : []),
      showlegend: named > 0 && named <= 24,
      legend: { ...LEGEND, itemsizing: series.some((each) => each.faint) ? "constant" : "trace" },
      hovermode: "closest",
      // On a tablet a drag has to scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      uirevision: `${log} ${this.choice.selectedIndex}`,
      ...this.layout,
    }, CONFIG);
    this.element.dataset.drawn = "";
  }

  close() {
    this.closed = true;
    this.sizes.disconnect();
    Plotly.purge(this.plot);
  }
}

/** One at a time, so that a click on Abort never waits for more than one figure. */
export function drawFigures(container, specs) {
  const figures = specs.map(() => new Figure());
  container.append(...figures.map((figure) => figure.element));
  (async () => {
    for (const [place, figure] of figures.entries()) {
      await figure.show(specs[place]);
      await new Promise((resume) => setTimeout(resume));
    }
  })();
  return figures;
}
