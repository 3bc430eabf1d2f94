"""The report is one HTML file of limited size."""

import base64
import json
import zlib
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from tspo.errors import InputError
from tspo.pipeline.words import numbered
from tspo.report import evidence, figures
from tspo.report.command import needs_python, repeating
from tspo.report.explanation import importance_lines
from tspo.report.reading import read_record
from tspo.report.record import RECORD, Plain, foremost, lineage, ratio
from tspo.report.verdict import is_shared, verdict_of, verdict_of_series
from tspo.report.wording import clipped, counted, number, percent
from tspo.series import Grid
from tspo.storage.files import damaged, read_bytes, write_whole

REPORT = "report.html"
TEMPLATES = Path(__file__).with_name("templates")
# The file must stay small enough to pass around and to open quickly.
MAX_BYTES = 6_000_000
# The library takes about 2.3 MB when packed. The overview, and the charts with it, have this much of the rest.
OVERVIEW_BYTES = 1_800_000
CONTENT_BYTES = 3_200_000
# Longer lists and texts would bury the page, and summary.json has the notices in full.
MAX_NOTICES, MAX_NOTICE = 100, 600
MAX_STRETCHES = 6
# The library replaces this marker. No user's text can spell it, because that is escaped.
LIBRARY = b"<!-- plotly.js -->"


def write_report(folder: Path) -> Path:
    try:
        return write_page(folder, read_record(folder))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, jinja2.UndefinedError) as error:
        raise damaged(folder / RECORD) from error


def write_page(folder: Path, record: Plain | None) -> Path:
    page = _page(record).encode(errors="backslashreplace")
    write_whole(folder / REPORT, page.replace(LIBRARY, _library(MAX_BYTES - len(page)), 1))
    return folder / REPORT


def notebook_card(record: Plain, picture: bytes) -> str:
    """Return a few lines of HTML, without scripts, around a PNG."""
    search = None if record["many"] else record["details"][0]["search"]
    return _render(
        "notebook.html",
        verdict=verdict_of(record),
        picture=base64.b64encode(picture).decode(),
        leaderboard=search["leaderboard"] if search else [],
        metric=record["series"][0]["metric"],
    )


def _library(room: int) -> bytes:
    """Read plotly.js without importing its package. Packing it takes time, so that is done only if room is short."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise InputError("The report needs plotly. Install it with: pip install plotly")
    script = read_bytes(Path(spec.origin).with_name("package_data") / "plotly.min.js")
    if len(plain := b"<script>%s</script>" % script) < room:
        return plain
    return b'<script type="text/plain" id="packed">%s</script>' % base64.b64encode(zlib.compress(script, 1))


def _json(plain: Any) -> Markup:
    """Encode JSON for a script element. Only a "<" can end such an element, so that is escaped."""
    return Markup(json.dumps(plain, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))


def _setting(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


_environment = jinja2.Environment(
    loader=jinja2.FileSystemLoader(TEMPLATES),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    optimized=False,
)
_environment.filters |= {
    "number": number, "percent": percent, "counted": counted, "clipped": clipped, "json": _json,
    "numbered": numbered, "setting": _setting, "weight": "{:.1%}".format,
}  # fmt: skip
_environment.globals |= {"evidence": evidence, "importance_lines": importance_lines}


def _render(template: str, **values: Any) -> str:
    return _environment.get_template(template).render(values)


def _asset(name: str) -> Markup:
    return Markup((TEMPLATES / name).read_text("utf-8"))


def _page(record: Plain | None) -> str:
    assets = {"css": _asset("report.css"), "js": _asset("overview.js") + _asset("report.js")}
    if record is None:
        return _render("report.html", title="Forecast", record=None, **assets)
    rows, settings = record["series"], record["settings"]
    overview = _overview(record) if record["many"] else []
    room, sections = CONTENT_BYTES - len(_json(overview)), dict[int, Markup]()
    for detail in record["details"]:
        section = _section(record, detail)
        room -= len(section.encode(errors="backslashreplace"))
        if room < 0 and sections:
            break
        sections[detail["row"]] = Markup(section)
    return _render(
        "report.html",
        title=f"{len(rows):,} series" if record["many"] else clipped(rows[0]["name"]),
        record=record,
        verdict=verdict_of(record),
        overview=overview,
        has_summary=record["many"] and any(map(record.get, ("evidence", "importance", "importance_reason"))),
        metrics=sorted({row["metric"] for row in rows if row["metric"]}),
        sections=sections,
        time_spent=figures.time_spent(record["seconds_by_model"]) if record["many"] else None,
        notices=[clipped(notice, MAX_NOTICE) for notice in record["notices"][:MAX_NOTICES]],
        command=repeating(settings),
        needs_python=needs_python(settings),
        **assets,
    )


def _overview(record: Plain) -> list[list[Any]]:
    """List as many series as fit for overview.js, the most notable first, each after the nodes above it."""
    lines, room, rows = [], OVERVIEW_BYTES, record["series"]
    for place in dict.fromkeys(each for one in foremost(rows, record["pooled"]) for each in lineage(rows, one)):
        row = rows[place]
        numbers = [row["uncertainty"], row["expected"], ratio(row, "snaive"), ratio(row, "telescope")]
        short = [each and float(f"{each:.3g}") for each in numbers]
        line = [place, clipped(row["id"]), *row["sketch"], row["length"], *short, row["metric"]]
        if "parent" in row:
            line += [row["parent"], row["sum"] and float(f"{row['sum']:.6g}")]
        if (room := room - len(_json(line)) - 1) < 0:
            break
        lines.append(line)
    return lines


def _section(record: Plain, detail: Plain) -> str:
    row, folds, search = record["series"][detail["row"]], detail["backtest"], detail["search"]
    grid = Grid.from_plain(detail["grid"])
    time = figures.TimeAxis(grid, row["length"], detail["horizon"])
    generations = search["generations"] if search else detail.get("journalled", [])
    metric = row["metric"] or "validation error"
    telescope = row["references"].get("telescope", generations[-1].get("telescope") if generations else None)
    charts = {
        "forecast": figures.forecast(detail, time, row["name"]),
        "trend": detail.get("parts") and figures.trend(detail, time, row["name"]),
        "parts": detail.get("parts") and figures.parts(detail, time),
        "backtest": folds and figures.backtest(folds, time, row["name"]),
        "by_step": folds and figures.error_by_step(folds),
        "components": [figures.component(each, time) if "past" in each else None for each in detail["components"]],
        "fitness": generations and figures.fitness(generations, metric, telescope),
        "survivors": figures.survivors(generations),
        "time_spent": None if record["many"] else figures.time_spent(record["seconds_by_model"]),
    }
    return _render(
        "series.html",
        record=record,
        row=row,
        detail=detail,
        verdict=verdict_of_series(record, detail),
        is_shared=is_shared(record, row),
        charts=charts,
        shifts=time.text(detail.get("shifts", [])),
        span=time.text([row["length"], row["length"] + detail["horizon"] - 1]),
        zone=grid.shown_zone,
        stretches=[_listed(each, time) for each in detail.get("stretches", ())],
    )


def _listed(stretches: Plain, time: figures.TimeAxis) -> Plain:
    """Add the latest stretches of one kind, each with its name and its first and last time."""
    latest = stretches["spans"][-MAX_STRETCHES:]
    return stretches | {"shown": [{"name": name, "ends": time.text([first, last - 1])} for first, last, name in latest]}
