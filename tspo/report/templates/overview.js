"use strict";

const PAGE_LENGTH = 15;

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
    this.rows = dataOf(section).map(([place, id, past, ahead, length, uncertainty, expected, snaive, telescope, metric, above, sum]) => (
      { place, id, past, ahead, length, uncertainty, expected, snaive, telescope, metric, above, sum, charts: document.getElementById(`series-${place}`) }
    ));
    this.path = section.querySelector("nav");
    if (this.path) this.link();
    this.headings = [...section.querySelectorAll("th")];
    this.search = section.querySelector("input");
    this.search.oninput = () => this.turnTo(0);
    [this.previous, this.next] = section.querySelectorAll(".pager button");
    this.previous.onclick = () => this.turnTo(this.page - 1);
    this.next.onclick = () => this.turnTo(this.page + 1);
    for (const heading of this.headings) heading.querySelector("button")?.addEventListener("click", () => this.sortBy(heading));
    this.sortBy(this.headings[1]);
    const charted = this.rows.filter((row) => row.charts);
    this.choose(this.node?.charts ? this.node : (charted.find((row) => row.expected !== null) ?? charted[0]));
  }

  // A hierarchy's table shows one `node` and its parts. Without a single top, it starts above them all.
  link() {
    const byPlace = new Map(this.rows.map((row) => [row.place, row]));
    for (const row of this.rows) {
      row.parent = byPlace.get(row.above);
      row.share = row.parent?.sum && row.sum !== null ? row.sum / row.parent.sum : null;
      row.name = row.parent && row.id.startsWith(`${row.parent.id}/`) ? row.id.slice(row.parent.id.length + 1) : row.id;
      if (row.parent) row.parent.hasParts = true;
    }
    const tops = this.rows.filter((row) => !row.parent);
    this.top = this.node = tops.length === 1 ? tops[0] : undefined;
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
    const wanted = this.search.value.toLowerCase();
    this.isWalking = this.path && !wanted;
    const found = this.rows.filter((row) => (this.isWalking ? row.parent === this.node : row.id.toLowerCase().includes(wanted)));
    const [first, body] = [page * PAGE_LENGTH, this.section.querySelector("tbody")];
    const shown = found.slice(first, first + PAGE_LENGTH);
    this.page = page;
    body.replaceChildren();
    for (const row of this.isWalking && this.node ? [this.node, ...shown] : shown) {
      const line = add(body, "tr");
      line.ariaCurrent = row === this.chosen ? "true" : null;
      if (this.isWalking) line.className = row === this.node ? "whole" : "part";
      for (const heading of this.headings) this.fill(add(line, "td"), row, heading.dataset.column);
    }
    const count = found.length.toLocaleString("en");
    this.section.querySelector(".pager span").textContent = shown.length ? `${first + 1}–${first + shown.length} of ${count}` : "No such series";
    this.section.querySelector(".pager").hidden = shown.length > 0 && found.length <= PAGE_LENGTH;
    this.previous.disabled = page === 0;
    this.next.disabled = first + PAGE_LENGTH >= found.length;
    if (this.path) this.showPath();
  }

  showPath() {
    const nodes = [];
    for (let node = this.node; node; node = node.parent) nodes.unshift(node);
    this.path.replaceChildren();
    for (const node of this.top ? nodes : [undefined, ...nodes]) {
      add(this.path, "button", node?.name ?? "All").onclick = () => this.walkTo(node);
    }
  }

  walkTo(node) {
    this.node = node;
    this.search.value = "";
    this.page = 0;
    this.choose(node);
    drawAll();
    this.path.lastChild.focus({ preventScroll: true });
  }

  fill(cell, row, column) {
    if (column === "sketch") return sketch(cell, row.past, row.ahead);
    if (column === "id") return this.name(cell, row);
    const value = column === "share" && this.isWalking && row === this.node ? null : row[column];
    cell.className = "number";
    cell.classList.toggle("loss", ["snaive", "telescope"].includes(column) && value >= 0.995);
    cell.textContent = value === null ? "–" : this.words(row, column);
  }

  name(cell, row) {
    const name = this.isWalking ? row.name : row.id;
    if (row.hasParts && !(this.isWalking && row === this.node)) {
      const button = add(cell, "button", name);
      button.className = "down";
      button.onclick = () => this.walkTo(row);
    } else if (row.charts) {
      add(cell, "button", name).onclick = () => {
        this.choose(row);
        drawAll();
        document.getElementById("chosen").scrollIntoView();
      };
    } else {
      cell.textContent = name;
    }
  }

  words(row, column) {
    const value = row[column];
    if (column === "uncertainty") return `±${(100 * value).toFixed(value < 0.095 ? 1 : 0)}%`;
    if (column === "share") return `${(100 * value).toFixed(1)}%`;
    if (column === "length") return value.toLocaleString("en");
    if (column === "sum") return value.toLocaleString("en", Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
    if (column !== "expected") return value.toFixed(2);
    const metric = this.section.querySelector("table").dataset.metrics > 1 ? ` ${row.metric}` : "";
    return value.toLocaleString("en", { minimumSignificantDigits: 3 }) + metric;
  }

  // A node without charts clears those of the one before, which could be taken for its own.
  choose(row) {
    const home = document.getElementById("chosen");
    home.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
    home.replaceChildren(row?.charts?.content.cloneNode(true) ?? "");
    this.chosen = row;
    this.turnTo(this.page);
  }
}

