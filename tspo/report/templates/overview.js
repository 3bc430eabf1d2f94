// The table of all series, and that of a total's parts. What the former shows is kept in the page's address.
const PAGE_LENGTH = 20;
const FLAGS = {
  alarm: ["alarm", "With an alarm"],
  losing: ["worse than the rule", "Worse than the simple rule"],
  wide: ["wide misses", "With wide misses"],
  untested: ["untested", "Untested"],
};

function signed(share) {
  return share === undefined ? "–" : `${share > 0 ? "+" : share < 0 ? "−" : ""}${percent(Math.abs(share))}`;
}

function excess(share) {
  return share === undefined ? "–" : `${percent(Math.abs(share))} ${share > 0 ? "more" : "less"} error`;
}

function sketch(cell, row) {
  if (!row.columns) return;
  const ahead = unpack(row.columns.forecast).values;
  const past = unpack(row.past.values).values.slice(-Math.max(2 * ahead.length, 24));
  const known = [...past, ...ahead].filter(Number.isFinite);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const svg = addShape(cell, "svg", { viewBox: "-1 -1 162 26", class: "sketch", "aria-hidden": true });
  const step = 160 / (past.length + ahead.length - 1);
  for (const [values, first, colour] of [[past, 0, INK], [[past.at(-1), ...ahead], past.length - 1, BLUE]]) {
    const point = (value, i) => `${Number.isFinite(values[i - 1]) ? "L" : "M"}${(first + i) * step} ${24 * ((high - value) / (high - low) || 0)}`;
    addShape(svg, "path", { d: values.map((value, i) => (Number.isFinite(value) ? point(value, i) : "")).join(""), stroke: colour });
  }
}

// `link` gives the address of a series. Each column but the last sorts by the field of a row that its `key` names.
function columnsOf(link, nameOf = (row) => row.id) {
  const name = (cell, row) => {
    addName(cell, "a", nameOf(row), { href: link(row) });
    for (const flag of row.flags) cell.append(" ", filled(document.createElement("mark"), FLAGS[flag][0], { class: flag }));
  };
  return [
    { key: "id", name: "Series", fill: name },
    { key: "total", name: "Total", text: (row) => number(row.total) },
    { key: "change", name: "Change", text: (row) => signed(row.change), isExtra: true },
    { key: "share", name: "Typical miss", text: (row) => (row.share === undefined ? "–" : percent(row.share)) },
    { key: "size", name: "Miss in units", text: (row) => number(row.size, 2), isExtra: true },
    { key: "excess", name: "Against the simple rule", text: (row) => excess(row.excess), isExtra: true },
    { key: "bias", name: "Bias since the search", text: (row) => signed(row.bias), isExtra: true },
    { name: "Past and forecast", fill: sketch, isExtra: true },
  ];
}

function listParts(parent, whole, link) {
  const [name, total, change, miss, , , , picture] = columnsOf(link, (row) => row.name);
  const share = { name: "Share", text: (row) => (whole.total && row.total !== null ? percent(row.total / whole.total) : "–") };
  add(parent, "h3", "Its parts");
  const parts = whole.parts.toSorted((a, b) => b.total - a.total);
  addTable(addScroller(parent, "Its parts", "branches"), [name, total, share, change, miss, picture], parts);
}

class Overview {
  // `change` is told the fields of the state that the reader has changed.
  constructor(section, rows, link, change) {
    Object.assign(this, { section, rows, change });
    this.columns = columnsOf(link).filter(({ key }) => key !== "bias" || rows.some((row) => "bias" in row));
    [this.search, this.choice] = section.querySelectorAll("input, select");
    add(this.choice, "option", "All series", { value: "" });
    for (const [flag, [, name]] of Object.entries(FLAGS)) {
      const count = rows.filter((row) => row.flags.includes(flag)).length;
      if (count) add(this.choice, "option", `${name} (${count.toLocaleString("en")})`, { value: flag });
    }
    this.choice.hidden = this.choice.length === 1;
    this.search.oninput = () => change({ find: this.search.value, page: "" });
    this.choice.onchange = () => change({ show: this.choice.value, page: "" });
    [this.previous, this.next] = section.querySelectorAll(".pager button");
    this.previous.onclick = () => change({ page: this.page - 1 });
    this.next.onclick = () => change({ page: this.page + 1 });
  }

  // List the series that this state finds, in its order. Without one, those that need attention come first.
  found(state) {
    const words = (state.get("find") ?? "").toLowerCase().split(/\s+/);
    const [flag, key] = [this.flagOf(state), this.keyOf(state) ?? "rank"];
    const sign = key === "rank" || state.get("order") === "up" ? 1 : -1;
    const compare = key === "id" ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
    const isKnown = (row) => (row[key] ?? null) !== null;
    return this.rows
      .filter((row) => (!flag || row.flags.includes(flag)) && words.every((word) => row.id.toLowerCase().includes(word)))
      .sort((a, b) => isKnown(b) - isKnown(a) || sign * compare(a[key], b[key]) || a.rank - b.rank);
  }

  flagOf(state) {
    return [...this.choice.options].find(({ value }) => value === state.get("show"))?.value ?? "";
  }

  keyOf(state) {
    return this.columns.find(({ key }) => key === state.get("sort"))?.key;
  }

  show(state) {
    const found = this.found(state);
    const pages = Math.max(Math.ceil(found.length / PAGE_LENGTH), 1);
    this.page = Math.min(Math.max(parseInt(state.get("page")) || 1, 1), pages);
    if (this.search.value !== (state.get("find") ?? "")) this.search.value = state.get("find") ?? "";
    this.choice.value = this.flagOf(state);
    const first = (this.page - 1) * PAGE_LENGTH;
    const [shown, home] = [found.slice(first, first + PAGE_LENGTH), this.section.querySelector(".scroll")];
    const focused = [...home.querySelectorAll("button")].indexOf(document.activeElement);
    home.replaceChildren();
    addTable(home, this.columns, shown).querySelectorAll("th").forEach((heading, index) => this.offerSorting(heading, this.columns[index], state));
    home.querySelectorAll("button")[focused]?.focus();
    const count = (each) => each.toLocaleString("en");
    const said = shown.length ? `${count(first + 1)}–${count(first + shown.length)} of ${count(found.length)}` : "No such series";
    this.section.querySelector(".pager span").textContent = said;
    this.previous.hidden = this.next.hidden = pages === 1;
    // A disabled button would drop the keyboard's focus.
    this.previous.ariaDisabled = this.page === 1;
    this.next.ariaDisabled = this.page === pages;
  }

  offerSorting(heading, { key, name }, state) {
    if (!key) return;
    const [isSorted, isUp] = [key === this.keyOf(state), state.get("order") === "up"];
    heading.replaceChildren();
    heading.ariaSort = isSorted ? (isUp ? "ascending" : "descending") : null;
    const order = (isSorted ? !isUp : key === "id") ? "up" : "";
    add(heading, "button", name).onclick = () => this.change({ sort: key, order, page: "" });
  }
}
