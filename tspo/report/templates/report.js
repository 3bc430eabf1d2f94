"use strict";

const PAGE_LENGTH = 15;
const INK = "#3b4453";
const BLUE = "#1d63c9";
const AXIS = { automargin: true, gridcolor: "#edf0f4", linecolor: "#b9c0cb", zeroline: false, ticklabelstandoff: 3, title: { standoff: 8 } };
const LAYOUT = {
  font: { family: "system-ui, sans-serif", size: 12, color: INK },
  margin: { l: 44, r: 14, t: 8, b: 28 },
  legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", tracegroupgap: 0, font: { size: 11 } },
  hovermode: "x unified",
  // On a touch screen, a drag has to scroll the page.
  dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  xaxis: { ...AXIS, showgrid: false, showline: true, ticks: "outside", tickcolor: "#b9c0cb" },
  yaxis: { ...AXIS, fixedrange: true, exponentformat: "SI", minexponent: 4, separatethousands: true },
};
const CONFIG = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false, typesetMath: false };

function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function dataOf(element) {
  return JSON.parse(element.querySelector("script").textContent);
}

function place(x) {
  if (typeof x === "number") return x;
  const [day, time = "00:00"] = x.split(/[T ]/);
  return Date.parse(`${day}T${time.includes(":") ? time : `${time}:00`}Z`);
}

// The values' range within a span of time, which plotly does not find by itself. Null if the span is empty.
function heightOf(traces, span) {
  const [from, to] = span.map(place);
  const values = traces.flatMap(({ x, y }) => y.filter((value, i) => value !== null && place(x[i]) >= from && place(x[i]) <= to));
  if (!values.length) return null;
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = (high - low || Math.abs(high) || 1) * 0.06;
  return [low - margin, high + margin];
}

// With a little room at both ends, so that the last point is whole.
function padded(span) {
  const [from, to] = span.map(place);
  const ends = [from - (to - from) / 100, to + (to - from) / 100];
  return typeof span[0] === "number" ? ends : ends.map((end) => new Date(end).toISOString().slice(0, -1));
}

async function draw(figure) {
  const { data, layout, views } = dataOf(figure);
  const bar = add(figure, "div");
  const plot = add(figure, "div");
  bar.className = "views";
  plot.className = "plot";
  if (views.length) {
    layout.xaxis.range = padded(views[0].range);
    layout.yaxis.range = heightOf(data, views[0].range);
  }
  await Plotly.newPlot(plot, data, { ...layout, template: { layout: LAYOUT } }, CONFIG);
  if (views.length) offerZoom(plot, bar, views);
}

function offerZoom(plot, bar, views) {
  const press = (chosen) => [...bar.children].forEach((button, i) => button.setAttribute("aria-pressed", views[i] === chosen));
  const show = (view) => {
    press(view);
    Plotly.relayout(plot, { "xaxis.range": padded(view.range), "yaxis.range": heightOf(plot.data, view.range) });
  };
  if (views.length > 1) views.forEach((view) => (add(bar, "button", view.name).onclick = () => show(view)));
  press(views[0]);
  plot.on("plotly_doubleclick", () => show(views[0]));
  plot.on("plotly_relayout", (change) => {
    if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
    press(null);
    const height = heightOf(plot.data, plot.layout.xaxis.range);
    if (height) Plotly.relayout(plot, { "yaxis.range": height });
  });
}

async function drawAll() {
  document.body.ariaBusy = "true";
  await Promise.all([...document.querySelectorAll(".chart:not(:has(.plot))")].map(draw));
  document.body.ariaBusy = "false";
}

// Each letter is a height from "a" to "z", and a space is a gap.
function sketch(cell, past, ahead) {
  const svg = cell.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
  const step = 168 / (past.length + ahead.length - 1);
  svg.setAttribute("viewBox", "-1 -1 170 27");
  for (const [letters, first, colour] of [[past, 0, INK], [past.slice(-1) + ahead, past.length - 1, BLUE]]) {
    const path = svg.appendChild(document.createElementNS(svg.namespaceURI, "path"));
    const point = (letter, i) => `${i && letters[i - 1] !== " " ? "L" : "M"}${(first + i) * step} ${122 - letter.charCodeAt()}`;
    path.setAttribute("d", [...letters].map((letter, i) => (letter === " " ? "" : point(letter, i))).join(""));
    path.setAttribute("stroke", colour);
  }
}

class Overview {
  constructor(section) {
    this.section = section;
    this.rows = dataOf(section).map(([place, id, past, ahead, length, uncertainty, expected, snaive, telescope, metric]) => (
      { id, past, ahead, length, uncertainty, expected, snaive, telescope, metric, charts: document.getElementById(`series-${place}`) }
    ));
    this.headings = [...section.querySelectorAll("th")];
    this.search = section.querySelector("input");
    this.search.oninput = () => this.turnTo(0);
    [this.previous, this.next] = section.querySelectorAll(".pager button");
    this.previous.onclick = () => this.turnTo(this.page - 1);
    this.next.onclick = () => this.turnTo(this.page + 1);
    for (const heading of this.headings) heading.querySelector("button")?.addEventListener("click", () => this.sortBy(heading));
    this.sortBy(this.headings[1]);
    const charted = this.rows.filter((row) => row.charts);
    this.choose(charted.find((row) => row.expected !== null) ?? charted[0]);
  }

  sortBy(heading) {
    const column = heading.dataset.column;
    const isAscending = heading.ariaSort ? heading.ariaSort === "descending" : column === "id";
    for (const each of this.headings) each.ariaSort = each !== heading ? null : isAscending ? "ascending" : "descending";
    const compare = column === "id" ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
    const sign = isAscending ? 1 : -1;
    this.rows.sort((a, b) => (a[column] === null) - (b[column] === null) || sign * compare(a[column], b[column]));
    this.turnTo(0);
  }

  turnTo(page) {
    const found = this.rows.filter((row) => row.id.toLowerCase().includes(this.search.value.toLowerCase()));
    const [first, body] = [page * PAGE_LENGTH, this.section.querySelector("tbody")];
    const shown = found.slice(first, first + PAGE_LENGTH);
    this.page = page;
    body.replaceChildren();
    for (const row of shown) {
      const line = add(body, "tr");
      line.ariaCurrent = row === this.chosen ? "true" : null;
      for (const heading of this.headings) this.fill(add(line, "td"), row, heading.dataset.column);
    }
    const count = found.length.toLocaleString("en");
    this.section.querySelector(".pager span").textContent = shown.length ? `${first + 1}–${first + shown.length} of ${count}` : "No such series";
    this.section.querySelector(".pager").hidden = shown.length > 0 && found.length <= PAGE_LENGTH;
    this.previous.disabled = page === 0;
    this.next.disabled = first + PAGE_LENGTH >= found.length;
  }

  fill(cell, row, column) {
    if (column === "sketch") return sketch(cell, row.past, row.ahead);
    if (column !== "id") {
      cell.className = "number";
      cell.classList.toggle("loss", ["snaive", "telescope"].includes(column) && row[column] >= 0.995);
      cell.textContent = row[column] === null ? "–" : this.words(row, column);
    } else if (row.charts) {
      add(cell, "button", row.id).onclick = () => {
        this.choose(row);
        drawAll();
        document.getElementById("chosen").scrollIntoView();
      };
    } else {
      cell.textContent = row.id;
    }
  }

  words(row, column) {
    const value = row[column];
    if (column === "uncertainty") return `±${(100 * value).toFixed(value < 0.095 ? 1 : 0)}%`;
    if (column === "length") return value.toLocaleString("en");
    if (column !== "expected") return value.toFixed(2);
    const metric = this.section.querySelector("table").dataset.metrics > 1 ? ` ${row.metric}` : "";
    return value.toLocaleString("en", { minimumSignificantDigits: 3 }) + metric;
  }

  choose(row) {
    const home = document.getElementById("chosen");
    home.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
    home.replaceChildren(row.charts.content.cloneNode(true));
    this.chosen = row;
    this.turnTo(this.page);
  }
}

async function start() {
  const packed = document.getElementById("packed");
  if (packed) {
    const bytes = Uint8Array.from(atob(packed.textContent), (letter) => letter.charCodeAt());
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    add(document.head, "script", await new Response(stream).text());
  }
  const overview = document.getElementById("overview");
  if (overview) new Overview(overview);
  await drawAll();
}

start();
