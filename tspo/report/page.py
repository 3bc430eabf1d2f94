"""The report is one HTML file. It opens on the whole run, and its scripts show any one series from the data in it."""

import base64
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from tspo.errors import InputError
from tspo.pipeline import words
from tspo.report import answers, evidence, explanation, figures, wording
from tspo.report.command import needs_python, repeating
from tspo.report.curves import Plain, positions
from tspo.report.overview import run_answers, top_of
from tspo.report.reading import read_record
from tspo.report.record import RECORD
from tspo.report.rows import alarm_of, by_attention, levels_of, score_of
from tspo.report.times import Times, times_of
from tspo.report.verdict import REFERENCES, effort, run_verdict, series_verdict
from tspo.storage.files import damaged, write_whole

REPORT = "report.html"
TEMPLATES = Path(__file__).with_name("templates")
SCRIPTS = ("dom.js", "chart.js", "forecast.js", "overview.js", "report.js")
# Data of more bytes than this is deflated, which makes it about a fifth as large. Less stays readable in the file.
MAX_PLAIN_BYTES = 1_000_000
# The browser needs these fields of a row as they are.
_SHOWN = (
    "id",
    "length",
    "total",
    "previous",
    "range",
    "past",
    "at",
    "columns",
    "closed",
    "overrides",
    "made",
    "parent",
)


def write_report(folder: Path) -> Path:
    try:
        return write_page(folder, read_record(folder))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, jinja2.UndefinedError) as error:
        raise damaged(folder / RECORD) from error


def write_page(folder: Path, record: Plain | None) -> Path:
    write_whole(folder / REPORT, _page(record))
    return folder / REPORT


def notebook_card(record: Plain, picture: bytes) -> str:
    """Return a few lines of HTML, without scripts, around a PNG."""
    values = {"found": run_answers(record), "picture": base64.b64encode(picture).decode()}
    return _environment.get_template("notebook.html").render(values, verdict=run_verdict(record))


def _json(plain: Any) -> str:
    """Encode JSON for a script element. Only a "<" can end such an element, so that is escaped."""
    return json.dumps(plain, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _setting(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


_environment = jinja2.Environment(
    loader=jinja2.FileSystemLoader(TEMPLATES),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    optimized=False,
    auto_reload=False,
)
_environment.filters |= {
    "number": wording.number, "percent": wording.percent, "counted": wording.counted, "clipped": wording.clipped,
    "joined": wording.joined, "capitalised": wording.capitalised, "numbered": words.numbered, "setting": _setting,
    "tuple": tuple, "json": lambda plain: Markup(_json(plain)),
}  # fmt: skip
_environment.globals |= {
    "answers": answers, "evidence": evidence, "explanation": explanation, "figures": figures, "words": words,
    "times_of": times_of, "REFERENCES": REFERENCES,
}  # fmt: skip


def _asset(*names: str) -> Markup:
    return Markup("\n".join((TEMPLATES / name).read_text("utf-8") for name in names))


def _page(record: Plain | None) -> str:
    template, css = _environment.get_template("report.html"), _asset("report.css")
    if record is None:
        return template.render(title="Forecast", record=None, css=css)
    rows, top, data = record["series"], top_of(record), _Data(record)
    text = ("[" + ",".join(map(_json, data.lines())) + "]").encode()
    is_packed = len(text) > MAX_PLAIN_BYTES
    return template.render(
        title=f"{len(rows):,} series" if record["many"] else wording.clipped(rows[0]["name"]),
        record=record,
        top=top,
        found=run_answers(record),
        more={} if record["many"] else data.more(rows[0]),
        verdict=[*run_verdict(record), *effort(record)],
        shared=next((each for each in record["workings"] if each["is_shared"]), None),
        notices=[each for each in record["notices"] if record["many"] or each not in rows[0]["findings"]],
        command=repeating(record["settings"]),
        needs_python=needs_python(record["settings"]),
        is_packed=is_packed,
        data=Markup((base64.b64encode(zlib.compress(text, 4)) if is_packed else text).decode()),
        marks={"stretches": figures.STRETCHES, "shift": figures.SHIFT},
        css=css,
        js=_asset(*SCRIPTS),
    )


class _Data:
    """What the scripts need of each series."""

    def __init__(self, record: Plain) -> None:
        self._record, rows = record, record["series"]
        self._details = {rows[each["row"]]["id"]: each for each in record["details"]}
        self._workings = {each["id"]: each for each in record["workings"] if not each["is_shared"]}
        self._macros: Any = _environment.get_template("series.html").module
        self._axes: dict[tuple[Times, int, int], int] = {}

    def lines(self) -> Iterator[Plain]:
        """Give a line for each series, in the record's order."""
        record, rows = self._record, self._record["series"]
        ranks = {place: rank for rank, place in enumerate(by_attention(rows))}
        for place, row in enumerate(rows):
            line = {name: row[name] for name in _SHOWN if name in row}
            line |= {"rank": ranks[place], **_figures(row, record["is_upgraded"])}
            if "columns" in row:
                line |= self._curves(place, row)
            if record["many"]:
                search = self._workings.get(row["id"], {}).get("search")
                found = answers.series_answers(record, row, self._details.get(row["id"]), search)
                line["answers"] = {name: each.sentences for name, each in found.items()}
                line["answers"]["workings"] = series_verdict(record, row, search)
                line["more"] = self.more(row)
            yield line

    def _curves(self, place: int, row: Plain) -> Plain:
        """Series with the same steps share one axis. Only the first has it, and the others have that one's place."""
        times, detail = times_of(row), self._details.get(row["id"])
        found = {name: detail[name] for name in ("fan", "stretches", "shifts")} if detail else {}
        past = found["past"] = detail["history"] if detail else row["past"]
        is_whole = isinstance(past["at"], int) and isinstance(row["at"], int)
        owner = self._axes.setdefault((times, past["at"], row["at"]), place) if is_whole else place
        if owner == place:
            at = [positions(past), positions({"at": row["at"], "values": row["columns"]["forecast"]})]
            found["axis"] = figures.axis_of(times, [*at, positions(row["past"])])
        return {"axis": owner, "horizon": row["horizon"], "levels": levels_of(row["columns"])} | found

    def more(self, row: Plain) -> dict[str, Markup]:
        """Render what follows each answer, for a series that has details or workings."""
        record, detail, workings = self._record, self._details.get(row["id"]), self._workings.get(row["id"])
        found = {"workings": self._macros.workings(record, row, detail, workings)} if detail or workings else {}
        if detail:
            found["sureness"] = self._macros.tests(detail, times_of(row), workings and workings["search"])
            found["reasons"] = self._macros.reasons(record, row, detail, times_of(row))
        return found


def _figures(row: Plain, is_upgraded: bool) -> Plain:
    """These fill the table of all series."""
    miss, score = row["miss"] or {}, score_of(row)
    numbers = {name: miss.get(name) for name in ("size", "share", "gain")} | {"bias": score.get("bias")}
    flags = {"alarm": alarm_of(row), "losing": answers.loses_to_rule(row), "wide": answers.misses_widely(row)}
    flags["untested"] = not miss and not is_upgraded
    short = {name: float(f"{each:.8g}") for name, each in numbers.items() if each is not None}
    return short | {"flags": [name for name, is_set in flags.items() if is_set]}
