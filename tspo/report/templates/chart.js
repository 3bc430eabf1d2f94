// A chart of lines, bands and stacked bars over the positions of one axis. The pointer and the arrow keys read it.
const MARGIN = { top: 8, right: 12, bottom: 24 };
// A character of a tick's label is at most this many pixels wide.
const CHARACTER = 7.5;
// A line with more points than this gets no dots.
const MAX_DOTS = 31;
// An ISO label cut to these lengths is a year, a month, a day, an hour, a minute or a second.
const DATE_PARTS = [4, 7, 10, 13, 16, 19];

function roundTicks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= 0.7 * rough);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
  return values.map((value) => ({ value, text: fixed(value, -Math.floor(Math.log10(step) + 1e-9)) }));
}

// Ticks stand where the coarsest part of the date changes that does so often enough.
function timeTicks(steps, width) {
  let ticks = steps.map(({ at, label }) => ({ at, text: label }));
  const room = () => width / (CHARACTER * (ticks.at(-1)?.text.length ?? 0) + 24);
  if (ticks.length > room() && /^\d{4}-/.test(steps[0].label)) {
    for (const length of DATE_PARTS) {
      const changes = steps.filter((step, i) => i && step.label.slice(0, length) !== steps[i - 1].label.slice(0, length));
      if (changes.length < 3) continue;
      ticks = changes.map(({ at, label }) => ({ at, text: length > 10 ? label.slice(5, Math.max(length, 16)) : label.slice(0, length) }));
      break;
    }
  }
  return ticks.filter((_, index) => index % Math.ceil(ticks.length / room()) === 0);
}

class Chart {
  // `views` name ranges of positions, `shades` mark stretches of them, and the keys start to read at `start`.
  constructor(figure, { axis, traces, views, shades = [], hint = "", ceiling, start, home, range }) {
    Object.assign(this, { figure, shades, hint, ceiling, start, title: axis.title });
    this.steps = positions(axis.at, axis.labels.length).map((at, index) => ({ at, label: axis.labels[index] }));
    this.traces = traces.map((trace) => {
      const { values, decimals } = unpack(trace.values);
      return { ...trace, values, decimals, at: positions(trace.at, values.length), low: trace.low && unpack(trace.low).values };
    });
    this.stack();
    this.readout = add(figure, "p", "", { class: "readout", "aria-live": "polite" });
    this.svg = addShape(figure, "svg", { tabindex: 0, role: "application", "aria-label": `${figure.ariaLabel}. The arrow keys read its values.` });
    const foot = add(figure, "div", "", { class: "foot" });
    this.explain(add(foot, "div", "", { class: "legend" }));
    this.views = views ?? { All: range ?? [this.steps[0].at, this.steps.at(-1).at] };
    this.buttons = add(foot, "div", "", { class: "views" });
    for (const name in views ?? {}) add(this.buttons, "button", name).onclick = () => this.show(views[name]);
    this.home = this.views[home] ?? Object.values(this.views)[0];
    this.listen();
    this.show(this.home);
    new ResizeObserver(() => this.svg.clientWidth !== this.width && this.draw()).observe(figure);
  }

  // Each bar starts where the earlier ones of its sign have ended.
  stack() {
    const ends = new Map();
    for (const trace of this.traces.filter(({ kind }) => kind === "bars")) {
      trace.base = trace.values.map((value, index) => {
        const key = `${trace.at[index]} ${value < 0}`;
        const base = ends.get(key) ?? 0;
        ends.set(key, base + (value || 0));
        return base;
      });
    }
  }

  explain(legend) {
    const entries = [...this.traces.filter(({ kind }) => kind !== "band"), ...this.traces.filter(({ kind }) => kind === "band").reverse()];
    for (const { name, colour, kind } of new Map([...entries, ...this.shades].map((each) => [each.name, each])).values()) {
      if (name) add(legend, "span", name, { class: kind, style: `--colour: ${colour}` });
    }
  }

  show(range) {
    this.range = range;
    for (const button of this.buttons.children) button.ariaPressed = this.views[button.textContent] === range;
    this.draw();
  }

  // Return the lowest and the highest value to show, with a little room.
  heights() {
    let [low, high] = [Infinity, -Infinity];
    for (const { at, values, low: lows, base } of this.traces) {
      at.forEach((position, i) => {
        if (position < this.range[0] || position > this.range[1] || Number.isNaN(values[i])) return;
        const ends = [values[i] + (base?.[i] ?? 0), lows?.[i] ?? base?.[i] ?? values[i]].filter(Number.isFinite);
        [low, high] = [Math.min(low, ...ends), Math.max(high, ...ends)];
      });
    }
    if (low > high) return [0, 1];
    high = Math.min(high, this.ceiling ?? Infinity);
    const room = 0.05 * (high - low > 1e-12 * Math.abs(high) ? high - low : Math.abs(high) || 1);
    return [low || !high ? low - room : 0, high + room];
  }

  draw() {
    const { svg } = this;
    const [width, height] = [(this.width = svg.clientWidth), svg.clientHeight];
    if (!width) return;
    const [from, to] = this.range;
    const [low, high] = this.heights();
    const bottom = height - MARGIN.bottom - (this.title ? 16 : 0);
    const levels = roundTicks(low, high, Math.max(bottom / 45, 3));
    const left = 10 + CHARACTER * Math.max(1, ...levels.map(({ text }) => text.length));
    const inner = width - left - MARGIN.right;
    this.shown = this.steps.filter(({ at }) => at >= from && at <= to);
    this.x = (at) => left + (inner * (at - from + 0.5)) / (to - from + 1);
    this.y = (value) => bottom - ((bottom - MARGIN.top) * (value - low)) / (high - low);
    svg.replaceChildren();
    for (const { value, text } of levels) {
      addShape(svg, "path", { d: `M${left} ${this.y(value)}h${inner}`, class: value ? "grid" : "grid zero" });
      addShape(svg, "text", { x: left - 6, y: this.y(value) + 4, "text-anchor": "end" }, text);
    }
    for (const { at, text } of timeTicks(this.shown, inner)) {
      const half = (CHARACTER * text.length) / 2;
      if (this.x(at) < half || this.x(at) > width - half) continue;
      addShape(svg, "path", { d: `M${this.x(at)} ${bottom}v5`, class: "grid zero" });
      addShape(svg, "text", { x: this.x(at), y: bottom + 18, "text-anchor": "middle" }, text);
    }
    if (this.title) addShape(svg, "text", { x: left + inner / 2, y: height - 3, "text-anchor": "middle" }, this.title);
    // An inner picture cuts off what lies outside the view.
    const plot = addShape(svg, "svg", { x: left, width: inner, height: bottom, viewBox: `${left} 0 ${inner} ${bottom}` });
    for (const { spans, colour } of this.shades) {
      const boxes = spans.map(([first, end]) => `M${this.x(first - 0.5)} 0H${Math.max(this.x(end - 0.5), this.x(first - 0.5) + 1.5)}V${bottom}H${this.x(first - 0.5)}Z`);
      addShape(plot, "path", { d: boxes.join(""), fill: colour, opacity: spans.every(([first, end]) => first === end) ? 1 : 0.18 });
    }
    const stepWidth = inner / this.shown.length;
    for (const trace of this.traces) this[trace.kind](addShape(plot, "g", { class: "trace", color: trace.colour }), trace, stepWidth);
    this.cursor = addShape(plot, "rect", { class: "cursor", height: bottom });
    this.read(undefined);
  }

  // List the trace's runs of known points, each as the indexes of those in and beside the view.
  runs({ at, values }) {
    const runs = [[]];
    at.forEach((_, i) => {
      const isNear = (at[i + 1] ?? at[i]) >= this.range[0] && (at[i - 1] ?? at[i]) <= this.range[1];
      if (isNear && Number.isFinite(values[i])) runs.at(-1).push(i);
      else if (runs.at(-1).length) runs.push([]);
    });
    return runs.filter((run) => run.length);
  }

  point(at, value) {
    return `${this.x(at).toFixed(1)} ${this.y(value).toFixed(1)}`;
  }

  line(group, trace) {
    const runs = this.runs(trace).map((run) => run.map((i) => this.point(trace.at[i], trace.values[i])));
    addShape(group, "path", { d: runs.map((run) => `M${run.join("L")}`).join(""), class: `line ${trace.style ?? ""}` });
    // A value between two gaps has no line to be part of.
    const dots = runs.filter((run) => run.length === 1 || (this.shown.length <= MAX_DOTS && !trace.style)).flat();
    addShape(group, "path", { d: dots.map((dot) => `M${dot}h0.01`).join(""), class: "dots" });
  }

  band(group, trace) {
    const outlines = this.runs(trace).map((run) => {
      const steps = run.length > 1 ? run.map((i) => [trace.at[i], i]) : [-0.4, 0.4].map((shift) => [trace.at[run[0]] + shift, run[0]]);
      const edge = (values) => steps.map(([at, i]) => this.point(at, values[i]));
      return `M${[...edge(trace.values), ...edge(trace.low).reverse()].join("L")}Z`;
    });
    addShape(group, "path", { d: outlines.join(""), fill: "currentcolor" });
  }

  bars(group, trace, stepWidth) {
    const width = Math.min(0.8 * stepWidth, 48);
    const boxes = this.runs(trace).flat().map((i) => {
      const [from, to] = [this.y(trace.base[i]), this.y(trace.base[i] + trace.values[i])];
      return `M${this.x(trace.at[i]) - width / 2} ${from}h${width}V${to}h${-width}Z`;
    });
    addShape(group, "path", { d: boxes.join(""), fill: "currentcolor" });
  }

  // Say the values at the step with this index among those shown, or without one how to get them.
  read(index) {
    const step = this.shown[(this.index = index)];
    this.cursor.setAttribute("width", step ? 1 : 0);
    this.readout.replaceChildren();
    if (!step) return void add(this.readout, "span", this.hint, { class: "aside" });
    this.cursor.setAttribute("x", this.x(step.at) - 0.5);
    add(this.readout, "strong", this.title ? `${this.title}: ${step.label}` : dated(step.label));
    for (const { name, at, values, low, decimals, isQuiet } of this.traces.toSorted((a, b) => !!a.low - !!b.low || parseFloat(a.name) - parseFloat(b.name))) {
      const i = at.indexOf(step.at);
      if (!name || isQuiet || !Number.isFinite(values[i])) continue;
      this.readout.append(" ");
      add(this.readout, "span", `${name} ${low ? `${fixed(low[i], decimals)} to ` : ""}${fixed(values[i], decimals)}`);
    }
  }

  nearest(event) {
    const x = event.clientX - this.svg.getBoundingClientRect().x;
    const distance = (index) => Math.abs(this.x(this.shown[index].at) - x);
    return this.shown.reduce((best, _, index) => (distance(index) < distance(best) ? index : best), 0);
  }

  listen() {
    const { svg } = this;
    let pressed;
    svg.onpointerdown = (event) => {
      this.read(this.nearest(event));
      // On a touch screen, a drag reads the values or scrolls the page.
      pressed = event.pointerType === "mouse" ? this.index : undefined;
    };
    svg.onpointermove = (event) => {
      this.read(this.nearest(event));
      if (pressed === undefined) return;
      const ends = [pressed, this.index].map((index) => this.x(this.shown[index].at));
      filled(this.cursor, "", { x: Math.min(...ends), width: Math.abs(ends[1] - ends[0]) + 1 });
    };
    svg.onpointerup = () => {
      const ends = [pressed, this.index].sort((a, b) => a - b);
      pressed = undefined;
      if (ends[1] - ends[0] > 2) this.show(ends.map((index) => this.shown[index].at));
    };
    svg.onpointerleave = () => (pressed = undefined);
    svg.ondblclick = () => this.show(this.home);
    svg.onfocus = () => this.index ?? this.read(Math.max(this.shown.findIndex(({ at }) => at >= this.start), 0));
    svg.onkeydown = (event) => {
      const [now, last] = [this.index ?? 0, this.shown.length - 1];
      const index = { ArrowLeft: now - 1, ArrowRight: now + 1, Home: 0, End: last }[event.key];
      if (index === undefined || event.altKey || event.metaKey) return;
      event.preventDefault();
      this.read(Math.min(Math.max(index, 0), last));
    };
  }
}

// Draw the charts whose data the page brings along.
function drawCharts(parent) {
  for (const figure of parent.querySelectorAll(".chart[data-chart]")) new Chart(figure, JSON.parse(figure.dataset.chart));
}
