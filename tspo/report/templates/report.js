// The address after the # says what the page shows, so that links, reloading and Back all work alike.
async function loadRows() {
  const element = document.getElementById("data");
  let text = element.textContent;
  if ("packed" in element.dataset) {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length);
    for (let i = 0; i < letters.length; i++) bytes[i] = letters.charCodeAt(i);
    text = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).text();
  }
  const rows = JSON.parse(text);
  for (const row of rows) {
    // A row may have the place of an earlier one in place of an axis of its own. A parent comes before its parts.
    if (typeof row.axis === "number") row.axis = rows[row.axis].axis;
    row.parts = [];
    row.parent = rows[row.parent];
    row.parent?.parts.push(row);
    row.name = row.parent && row.id.startsWith(`${row.parent.id}/`) ? row.id.slice(row.parent.id.length + 1) : row.id;
    if (row.previous > 0 && row.total >= 0) row.change = row.total / row.previous - 1;
    if ("gain" in row) row.excess = -row.gain;
  }
  return rows;
}

function state() {
  return new URLSearchParams(location.hash.slice(1));
}

// Return the page's address with these fields changed. An empty one is left out.
function address(changes) {
  const fields = Object.entries({ ...Object.fromEntries(state()), ...changes });
  return `#${new URLSearchParams(fields.filter(([, value]) => value !== ""))}`;
}

class Report {
  constructor(rows) {
    [this.run, this.series] = ["run", "series"].map((id) => document.getElementById(id));
    this.title = document.title;
    this.link = (row) => address({ series: row.id });
    if ("top" in this.run.dataset) drawSeries(this.run, rows[this.run.dataset.top], (row) => `#${new URLSearchParams({ series: row.id })}`);
    drawCharts(this.run);
    keepWordsWhole(this.run);
    if (!this.series) return;
    this.byId = new Map(rows.map((row) => [row.id.toWellFormed(), row]));
    this.overview = new Overview(document.getElementById("overview"), rows, this.link, (changes) => {
      history.replaceState(null, "", address({ series: "", ...changes }));
      this.show();
    });
    history.scrollRestoration = "manual";
    addEventListener("hashchange", () => this.show());
    this.show();
  }

  show() {
    const [wanted, left] = [state().get("series"), this.row];
    const row = (this.row = this.byId.get(wanted));
    const unknown = document.getElementById("unknown");
    unknown.hidden = wanted === null || !!row;
    unknown.textContent = unknown.hidden ? "" : `This report has no series “${wanted}”.`;
    if (row && !left) this.place = { top: scrollY, href: document.activeElement.closest("#overview a")?.getAttribute("href") };
    [this.run.hidden, this.series.hidden] = [!!row, !row];
    document.title = row ? `${row.id} · ${this.title}` : this.title;
    if (row) return this.open(row);
    this.overview.show(state());
    if (!left) return;
    // The reader returns to where they left the table.
    const link = [...this.run.querySelectorAll("#overview a")].find((each) => each.getAttribute("href") === this.place.href);
    (link ?? this.run.querySelector("h1")).focus({ preventScroll: true });
    scrollTo(0, this.place.top);
  }

  open(row) {
    const heading = this.series.querySelector("h1");
    heading.replaceChildren();
    addName(heading, "span", row.id);
    this.showWays(row);
    for (const section of this.series.querySelectorAll("section")) {
      const [, said, drawn, more] = section.children;
      const sentences = row.answers[section.dataset.question];
      section.hidden = !sentences;
      said.replaceChildren();
      drawn.replaceChildren();
      for (const sentence of sentences ?? []) add(said, "p", sentence).after(" ");
      // This HTML was escaped when the report was written.
      more.innerHTML = row.more[section.dataset.question] ?? "";
    }
    drawSeries(this.series, row, this.link);
    drawCharts(this.series);
    keepWordsWhole(this.series);
    heading.focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  showWays(row) {
    const [path, neighbours] = this.series.querySelectorAll("nav");
    const above = [];
    for (let node = row.parent; node; node = node.parent) above.unshift(node);
    path.replaceChildren();
    add(path, "a", "All series", { href: address({ series: "" }) });
    for (const node of above) addName(path, "a", node.name, { href: this.link(node) });
    const found = this.overview.found(state());
    const place = found.indexOf(row);
    neighbours.replaceChildren();
    for (const [name, other] of place < 0 ? [] : [["Previous", found[place - 1]], ["Next", found[place + 1]]]) {
      if (other) add(neighbours, "a", name, { href: this.link(other), title: other.id });
    }
  }
}

loadRows().then((rows) => {
  new Report(rows);
  document.body.ariaBusy = "false";
});
