"""How soon the report of many series opens in Chromium.

python benchmarks/opening.py RUN [--series 1000 10000]

RUN is the folder of a search of several series. Its rows are repeated until there are that many, under the same parents
in a hierarchy, with as many details as such a run would have. Repeated rows deflate well, which flatters the size.
"""

import argparse
import statistics
import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

from tspo.report.curves import Plain
from tspo.report.page import write_page
from tspo.report.reading import read_record
from tspo.report.record import MAX_DETAILS

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from report.browser import Browser

ROUNDS = 5
# This notes the time from the start of the navigation until the finished page has been painted.
WATCH = """window.opened = new Promise((go) => new MutationObserver(() => {
    if (document.body?.ariaBusy === "false") requestAnimationFrame(() => setTimeout(() => go(performance.now())));
}).observe(document, { subtree: true, attributeFilter: ["aria-busy"] }));"""


def repeated(record: Plain, count: int) -> Plain:
    rows, details, workings = (list(record[name]) for name in ("series", "details", "workings"))
    parents = {row.get("parent") for row in rows}
    leaves = [place for place in range(len(rows)) if place not in parents]
    for place in islice(cycle(leaves), max(count - len(rows), 0)):
        old, new = rows[place]["id"], f"{rows[place]['id']} {len(rows)}"
        if len(details) < MAX_DETAILS:
            details += [each | {"row": len(rows)} for each in record["details"] if each["row"] == place]
            workings += [each | {"id": new} for each in record["workings"] if each.get("id") == old]
        rows.append(rows[place] | {"id": new})
    return record | {"series": rows, "details": details, "workings": workings}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("--series", type=int, nargs="+", default=[1_000, 10_000])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        browser = Browser(Path(home) / "profile")
        try:
            browser.call("Page.addScriptToEvaluateOnNewDocument", source=WATCH)
            for count in given.series:
                record, started = repeated(read_record(given.run), count), time.process_time()
                page, seconds = write_page(Path(home), record), time.process_time() - started
                rounds = [(browser.open(page) or browser.evaluate("opened")) / 1e3 for _ in range(ROUNDS)]
                print(f"{len(record['series'])} series: {page.stat().st_size / 1e6:.1f} MB, written in {seconds:.1f} s")
                print(f"  open after {statistics.median(rounds):.2f} s in the median, and {max(rounds):.2f} s at most")
        finally:
            browser.close()


if __name__ == "__main__":
    main()
