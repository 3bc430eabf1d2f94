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
  // On a phone, a wider view leaves the fan a few pixels.
  const home = (innerWidth <= 700 && views.find((view) => view.name === "Forecast")) || views[0];
  if (home) {
    layout.xaxis.range = padded(home.range);
    layout.yaxis.range = heightOf(data, home.range);
  }
  await Plotly.newPlot(plot, data, { ...layout, template: { layout: LAYOUT } }, CONFIG);
  if (home) offerZoom(plot, bar, views, home);
}

function offerZoom(plot, bar, views, home) {
  const press = (chosen) => [...bar.children].forEach((button, i) => button.setAttribute("aria-pressed", views[i] === chosen));
  const show = (view) => {
    press(view);
    Plotly.relayout(plot, { "xaxis.range": padded(view.range), "yaxis.range": heightOf(plot.data, view.range) });
  };
  if (views.length > 1) views.forEach((view) => (add(bar, "button", view.name).onclick = () => show(view)));
  press(home);
  plot.on("plotly_doubleclick", () => show(home));
  plot.on("plotly_relayout", (change) => {
    if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
    press(null);
    const height = heightOf(plot.data, plot.layout.xaxis.range);
    if (height) Plotly.relayout(plot, { "yaxis.range": height });
  });
}

async function drawAll() {
  document.body.ariaBusy = "true";
  await library;
  // One at a time and from the top, with a pause in which the browser shows it and answers the reader.
  for (let figure; (figure = document.querySelector(".chart:not(:has(.plot))")); ) {
    await draw(figure);
    await new Promise((go) => setTimeout(go));
  }
  document.body.ariaBusy = "false";
}

// The library follows this script in the file, so that the text and the table need not wait for it.
async function loadLibrary() {
  await new Promise((go) => addEventListener("DOMContentLoaded", go));
  const packed = document.getElementById("packed");
  if (!packed) return;
  const text = atob(packed.textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  add(document.head, "script", await new Response(stream).text());
}

const library = loadLibrary();
const overview = document.getElementById("overview");
if (overview) new Overview(overview);
drawAll();
