// Elements and numbers. A user's text only ever enters the page as text.
const [INK, BLUE, ORANGE] = ["#3b4453", "#1d63c9", "#d9730d"];

function filled(element, text, attributes) {
  element.textContent = text;
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function add(parent, tag, text = "", attributes = {}) {
  return parent.appendChild(filled(document.createElement(tag), text, attributes));
}

function addShape(parent, tag, attributes, text = "") {
  return parent.appendChild(filled(document.createElementNS("http://www.w3.org/2000/svg", tag), text, attributes));
}

// A long id may wrap after a separator, and never within a word.
function addName(parent, tag, name, attributes = {}) {
  const element = add(parent, tag, "", attributes);
  for (const piece of (name.length > 200 ? `${name.slice(0, 199)}…` : name).split(/(?<=[/_|,;:])/)) {
    element.append(piece, document.createElement("wbr"));
  }
  return element;
}

// A browser would wrap a date, an option or an id at its hyphens. Only one too long for a phone may wrap.
function keepWordsWhole(parent) {
  const walker = document.createTreeWalker(parent, NodeFilter.SHOW_TEXT);
  const texts = [];
  while (walker.nextNode()) if (!walker.currentNode.parentElement.closest("svg, pre, .whole")) texts.push(walker.currentNode);
  for (const text of texts) {
    const pieces = text.data.split(/(?<![\w-])(?=[\w-]{1,26}(?![\w-]))(\w*-[\w-]+)/);
    const whole = (piece) => filled(document.createElement("span"), piece, { class: "whole" });
    if (pieces.length > 1) text.replaceWith(...pieces.map((piece, index) => (index % 2 ? whole(piece) : piece)));
  }
}

// Packed values are a power of ten, and then whole multiples of it. A gap becomes NaN.
function unpack(text) {
  const [exponent, ...multiples] = text.split(" ");
  return { decimals: -exponent, values: multiples.map((each) => Number(`${each}e${exponent}`)) };
}

// `at` lists the positions, or is the first of those that follow each other.
function positions(at, count) {
  return Array.isArray(at) ? at : Array.from({ length: count }, (_, index) => at + index);
}

function fixed(value, decimals) {
  if (!Number.isFinite(value)) return "–";
  if (decimals > 12 || Math.abs(value) >= 1e15) return value ? value.toExponential(2) : "0";
  const digits = Math.max(decimals, 0);
  return (value + 0).toLocaleString("en", { minimumFractionDigits: value ? digits : 0, maximumFractionDigits: digits });
}

// These two write numbers as the sentences do.
function number(value, digits = 3) {
  return fixed(value ?? NaN, value ? digits - 1 - Math.floor(Math.log10(Math.abs(value.toPrecision(digits)))) : 0);
}

function percent(share) {
  return `${fixed(100 * share, Math.abs(share) < 0.095 ? 1 : 0)}%`;
}

// A day's label gets its weekday.
function dated(label) {
  const day = /^\d{4}-\d\d-\d\d/.exec(label) && new Date(label.slice(0, 10)).getUTCDay();
  return day === null ? label : `${["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"][day]} ${label}`;
}

// A column has a `name`, and either a `text` or a `fill` for the cell of a row. Those with `text` hold numbers.
// A phone has no room for a column that `isExtra`.
function addTable(parent, columns, rows) {
  const table = add(parent, "table");
  const [head, body] = [add(add(table, "thead"), "tr"), add(table, "tbody")];
  const kind = (column) => ({ class: `${column.text ? "number" : ""} ${column.isExtra ? "extra" : ""}` });
  for (const column of columns) add(head, "th", column.name, { scope: "col", ...kind(column) });
  for (const row of rows) {
    const line = add(body, "tr");
    for (const column of columns) {
      const cell = add(line, "td", column.text?.(row) ?? "", kind(column));
      column.fill?.(cell, row);
    }
  }
  return table;
}

function addScroller(parent, name, kind = "") {
  return add(parent, "div", "", { class: `scroll ${kind}`, role: "region", "aria-label": name, tabindex: 0 });
}
