// The forecast of one series, as a chart and a table; and its past forecasts against what happened.
// The chart opens on this many horizons of the past, but on a number of steps between these two.
const OPENING_HORIZONS = 3;
const OPENING_STEPS = [36, 1000];

// The bands lie on top of each other, so a wider one is paler.
function tint(level) {
  return `color-mix(in srgb, ${BLUE} ${Math.round(66 - 0.56 * level)}%, white)`;
}

function addChart(parent, name, data, kind = "") {
  new Chart(add(parent, "figure", "", { class: `chart ${kind}`, "aria-label": name }), data);
}

function line(name, colour, at, values, style) {
  return { kind: "line", name, colour, at, values, style };
}

function quantileNames(row) {
  return Object.keys(row.columns).filter((name) => name.startsWith("q_"));
}

function drawForecast(parent, row) {
  const columns = { ...row.fan, ...row.columns };
  const levels = Object.keys(columns).filter((name) => name.startsWith("lo_")).map((name) => name.slice(3));
  const bands = levels.sort((a, b) => b - a).map((level) => ({
    kind: "band", name: `${level}% range`, colour: tint(level), at: row.at,
    low: columns[`lo_${level}`], values: columns[`hi_${level}`], isQuiet: !row.levels.includes(level),
  }));
  const [past, ahead] = [row.past.values, columns.forecast].map((each) => unpack(each).values);
  const ends = [past.at(-1), ahead[0]].map((value) => (Number.isFinite(value) ? value.toFixed(20) : "x"));
  const traces = [
    ...bands,
    line("", BLUE, row.length - 1, `0 ${ends.join(" ")}`, "thin"),
    line("what happened", INK, row.past.at, row.past.values),
    line("forecast", BLUE, row.at, columns.forecast),
    ...quantileNames(row).map((name) => line(`quantile ${name.slice(2)}`, ORANGE, row.at, columns[name], "dashed")),
  ];
  const stretches = row.stretches ?? [{ kind: "closed", spans: row.closed.map((at) => [at, at + 1]) }];
  const shades = [
    ...stretches.map(({ kind, spans }) => [MARKS.stretches[kind], spans]),
    [MARKS.shift, (row.shifts ?? []).map((at) => [at, at])],
  ].filter(([, spans]) => spans.length).map(([[name, colour], spans]) => ({ kind: "shade", name, colour, spans }));
  const [first, end] = [positions(row.past.at, 1)[0], row.length + row.horizon - 1];
  const back = (steps) => [Math.max(row.length - steps, first), end];
  const opening = Math.min(Math.max(OPENING_HORIZONS * row.horizon, OPENING_STEPS[0]), OPENING_STEPS[1]);
  const views = { Forecast: back(Math.max(row.horizon, 6)), Recent: back(opening), [first ? "More" : "All"]: [first, end] };
  // On a phone, a wider view leaves the forecast a few pixels.
  const home = innerWidth <= 700 ? "Forecast" : "Recent";
  const hint = "Point at the chart, or use the arrow keys in it, to read a value.";
  addChart(parent, "History, forecast and ranges", { axis: row.axis, traces, shades, views, home, hint, start: row.length }, "large");
}

function listValues(parent, row) {
  const columns = Object.fromEntries(Object.entries(row.columns).map(([name, each]) => [name, unpack(each)]));
  const labels = new Map(positions(row.axis.at, row.axis.labels.length).map((at, index) => [at, row.axis.labels[index]]));
  const steps = positions(row.at, columns.forecast.values.length);
  // The total is one more row, after the last step.
  const value = (name, index) => {
    if (index < steps.length) return fixed(columns[name].values[index], columns[name].decimals);
    return number(name === "forecast" ? row.total : row.range?.[name]);
  };
  const isClosed = (index) => row.closed.includes(steps[index]);
  const range = (level, index) => {
    if (index === steps.length && !row.range) return "";
    return isClosed(index) ? "closed" : `${value(`lo_${level}`, index)} to ${value(`hi_${level}`, index)}`;
  };
  const overrides = new Map(row.overrides);
  const when = (cell, index) => {
    add(cell, "time", index < steps.length ? dated(labels.get(steps[index])) : "Total");
    if (!overrides.has(steps[index])) return;
    cell.append(" ");
    add(cell, "mark", "overridden", { class: "overridden", title: overrides.get(steps[index]) });
  };
  const scroller = addScroller(parent, "The forecast's values", "values");
  const table = addTable(scroller, [
    { name: "When", fill: when },
    { name: "Forecast", text: (index) => value("forecast", index) },
    ...row.levels.map((level, rank) => ({ name: `${level}% range`, text: (index) => range(level, index), isExtra: rank > 0 })),
    ...quantileNames(row).map((name) => ({ name: `Quantile ${name.slice(2)}`, text: (index) => value(name, index) })),
  ], positions(0, steps.length + 1));
  add(table, "tfoot").append(table.tBodies[0].lastChild);
  if (steps.length < row.horizon) add(table, "caption", "These are the highest and lowest steps. forecast.csv has them all.");
}

function drawPastForecasts(parent, row) {
  const { at, level, point, low, high, overridden } = row.made;
  if (at >= row.length) return;
  const traces = [
    ...(low && level ? [{ kind: "band", name: `${level}% range`, colour: tint(90), at, low, values: high }] : []),
    line("what happened", INK, row.past.at, row.past.values),
    ...(overridden ? [line("with your overrides", ORANGE, at, overridden, "dashed")] : []),
    line("forecast as it was made", BLUE, at, point),
  ];
  const first = Math.max(at - Math.max(row.horizon, 3), positions(row.past.at, 1)[0]);
  add(parent, "h3", "Past forecasts against what happened");
  addChart(parent, "Past forecasts against what happened", { axis: row.axis, traces, range: [first, row.length - 1], start: at });
}

// Fill in an article's charts and tables for this series.
function drawSeries(article, row, link) {
  const [amount, sureness] = [".amount", ".sureness"].map((name) => article.querySelector(`${name} .drawn`));
  if (row.columns) {
    const both = add(amount, "div", "", { class: "beside" });
    drawForecast(both, row);
    listValues(both, row);
  }
  if (row.parts.length) listParts(amount, row, link);
  if (row.made) drawPastForecasts(sureness, row);
}
