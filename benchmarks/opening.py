"""How soon the report of many series opens in Chromium.

python benchmarks/opening.py RUN [--series 5000]

RUN is the folder of a search of several series. Its record is repeated until it has that many, under the same parents
in a hierarchy, with as many charts as such a run would have.
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

from tspo.report.page import write_report
from tspo.report.record import MAX_DETAILS, RECORD, Plain

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from report.browser import Browser

ROUNDS = 3
# Notes when the table's first row and the first chart are there, and when all is drawn.
WATCH = """window.moments = {};
new MutationObserver(() => {
    const signs = { table: "#overview td", "first chart": ".plot .trace", "all charts": '[aria-busy="false"]' };
    for (const name in signs) if (document.querySelector(signs[name])) moments[name] ??= performance.now();
}).observe(document, { childList: true, subtree: true, attributeFilter: ["aria-busy"] });"""


def repeated(record: Plain, count: int) -> Plain:
    rows, details = list(record["series"]), list(record["details"])
    parents = {row.get("parent") for row in rows}
    for detail in islice(cycle(each for each in record["details"] if each["row"] not in parents), count - len(rows)):
        details.append(detail | {"row": len(rows)})
        rows.append(rows[detail["row"]] | {"id": f"{rows[detail['row']]['id']} {len(rows)}"})
    return record | {"series": rows, "details": details[:MAX_DETAILS]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("--series", type=int, default=5000)
    given = parser.parse_args()
    record = json.loads((given.run / RECORD).read_text())
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        browser = Browser(Path(home) / "profile")
        try:
            browser.call("Page.addScriptToEvaluateOnNewDocument", source=WATCH)
            for count in (len(record["series"]), given.series):
                (Path(home) / RECORD).write_text(json.dumps(repeated(record, count)))
                started = time.process_time()
                page, seconds = write_report(Path(home)), time.process_time() - started
                rounds = [browser.open(page) or browser.evaluate("moments") for _ in range(ROUNDS)]
                moments = [f"{name} {statistics.median(one[name] for one in rounds) / 1e3:.1f} s" for name in rounds[0]]
                print(f"{count} series: {page.stat().st_size / 1e6:.1f} MB, written in {seconds:.1f} s")
                print(*moments, sep=", ")
        finally:
            browser.close()


if __name__ == "__main__":
    main()
