"""Dates are read from text. The order of day, month and year is decided for a whole column."""

import contextlib
import re
import unicodedata
from dataclasses import replace
from datetime import MAXYEAR, datetime, timedelta

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.dates.fields import ABSENT, Parts, assemble, time_of_day, with_century
from tspo.reading.dates.fiscal import read_fiscal
from tspo.reading.dates.shapes import TO_SHAPE, fields_of, range_in
from tspo.reading.ids import group_rows
from tspo.reading.options import ReadOptions
from tspo.reading.table import Cells, Dates, Typed, as_cells, noting, quoted, spread
from tspo.series.grid import month_of
from tspo.series.origin import moment_at
from tspo.series.zones import DAY, HOUR, MINUTE, NO_TIME, Ints, iso, offset_name

_ORDERS = {"day first": "dmy", "month first": "mdy", "year first": "ymd"}
_FORMAT_WORDS = {"yyyy": "%Y", "yy": "%y", "mmmm": "%B", "mmm": "%b", "hh:mm": "%H:%M", "mm": "%m", "dd": "%d"}
_FORMAT_WORDS |= {"ss": "%S"}
# Without blanks around it, a dash after a date and a time starts an offset from UTC, and no range.
_TIMES = re.compile(
    r"(?:^|(?<= )(?=[\d:]+ ))(?P<start>\d\d?:\d\d(?::\d\d)?) ?[-–] ?(?P<end>\d\d?:\d\d(?::\d\d)?)(?![\d:])"
)
_CLOSING_MIDNIGHT = re.compile(r"(?<=[ T])24(?=:00)")
# An order of day and month wins if it fills this much more of its grid than the next. Gaps may cause a smaller lead.
_CLEAR_LEAD = 1.5


def read_dates(cells: Cells, options: ReadOptions) -> Dates:
    codes, distinct = pd.factorize(cells)
    if options.stamps == "end" and any(_end_of_range(cell) != cell for cell in distinct[spread(len(distinct))]):
        distinct = as_cells(map(_end_of_range, distinct))
    if options.date_format:
        dates = _by_format(distinct, options.date_format)
        # A format that gives the order of day and month serves for dates with any time of day, in any spelling.
        if (~dates.known & (distinct != "")).any() and (order := _order_in(options.date_format)):
            with contextlib.suppress(InputError):
                other = _by_shape(distinct, replace(options, date_order=order))
                agrees = (other.wall == dates.wall)[dates.known].all() and (other.order == order or dates.known.any())
                dates = other if agrees and other.known.sum() > dates.known.sum() else dates
        return dates[codes]
    return (read_fiscal(distinct, options) or _by_shape(distinct, options))[codes]


def _by_shape(cells: Cells, options: ReadOptions) -> Dates:
    parts = _parts(cells)
    if not {"year", "last"} & set(parts):
        return Dates(np.full(len(cells), NO_TIME))
    dates = _in_best_order(parts, cells, options) if "last" in parts else assemble(parts)
    is_monthly = options.grid is not None and options.grid.clock == "months"
    if "doubtful" in parts and not is_monthly and not _reads_as_months(dates.wall):
        dates = replace(dates, wall=np.where(parts["doubtful"] == 1, NO_TIME, dates.wall), coarse=None)
    return _with_offsets(dates, parts)


def _end_of_range(cell: str) -> str:
    """Write a range as its end, which takes the date from its start if it has none. Other cells stay as they are."""
    if times := _TIMES.search(cell):
        is_closing = int(times["end"].partition(":")[0]) + 12 < int(times["start"].partition(":")[0])
        hour, _, rest = times["end"].partition(":")
        return f"{cell[: times.start()]}{int(hour) + (24 if is_closing else 0):02}:{rest}{cell[times.end() :]}"
    return cell[span.end() :] if (span := range_in(cell.translate(TO_SHAPE))) else cell


def read_clock(cells: Cells, ends: bool = False) -> Ints:
    """Read times of day as microseconds since midnight, or NO_TIME. A range is its start, or with `ends` its end."""
    codes, distinct = pd.factorize(cells)
    times = (_end_of_range(cell) if ends else _TIMES.sub(r"\g<start>", cell) for cell in distinct)
    parts = _parts(np.array([cell if ":" in cell else cell.replace(".", ":") for cell in times], dtype=object))
    if "hour" not in parts:
        return np.full(len(cells), NO_TIME)
    return np.where(parts["hour"] == ABSENT, NO_TIME, time_of_day(parts))[codes]


def _parts(cells: Cells) -> Parts:
    text = "\n".join(cells)
    if not text.isascii() or text.count("\n") >= len(cells):
        cells = np.array([" ".join(unicodedata.normalize("NFKC", cell).split()) for cell in cells], dtype=object)
        text = "\n".join(cells)
    shapes = np.array(text.translate(TO_SHAPE).split("\n")[: len(cells)], dtype=object)
    parts: Parts = {}
    for shape, rows in group_rows(shapes).items():
        if not (fields := fields_of(shape)):
            continue
        letters = "".join(cells[rows]).encode("ascii", "replace")
        digits = np.frombuffer(letters, dtype=np.uint8).reshape(len(rows), -1) - ord("0")
        for name, field in fields.items():
            if name not in parts:
                parts[name] = np.full(len(cells), 0 if name.startswith("offset") else ABSENT)
            if isinstance(field, int):
                parts[name][rows] = field
                continue
            number = np.zeros(len(rows), dtype=np.int64)
            for place in range(field.start, field.stop):
                number = number * 10 + digits[:, place]
            width = field.stop - field.start
            parts[name][rows] = number * 10 ** (6 - width) if name == "fraction" else number
            if name in ("year", "last") and width <= 2 and "era" not in fields:
                parts.setdefault("short_year", np.zeros(len(cells), dtype=np.int64))[rows] = 1
    return parts


def _ordered(parts: Parts, order: str) -> Parts:
    """Assign the fields first, middle and last to day, month and year in this order, such as "dmy"."""
    absent = np.full_like(parts["last"], ABSENT)
    first, middle, last = parts["first"], parts.get("middle", absent), parts["last"]
    year, month, day = (parts.get(name, absent) for name in ("year", "month", "day"))
    open_, named, three = last != ABSENT, month != ABSENT, middle != ABSENT
    if order == "ymd":
        found = (first, np.where(three, middle, np.where(named, month, last)), np.where(three | named, last, ABSENT))
    elif order == "mdy":
        found = (last, np.where(named, month, first), np.where(named, first, middle))
    else:
        found = (last, np.where(three, middle, np.where(named, month, first)), np.where(three | named, first, ABSENT))
    return parts | dict(zip(("year", "month", "day"), np.where(open_, found, (year, month, day))))


def _in_best_order(parts: Parts, cells: Cells, options: ReadOptions) -> Dates:
    open_ = parts["last"] != ABSENT
    example = cells[open_][0]
    orders = [name for name in _ORDERS if name != "year first" or parts["last"].max() < 100]
    readings = {name: assemble(_ordered(parts, _ORDERS[name])) for name in orders}
    failures = {name: dates.wall[open_] == NO_TIME for name, dates in readings.items()}
    fewest = min(failed.sum() for failed in failures.values())
    day_only = failures["month first"] & ~failures["day first"]
    month_only = failures["day first"] & ~failures["month first"]
    if fewest and day_only.any() and month_only.any():
        raise InputError(
            f"The dates mix day first ({quoted(cells[open_][day_only][0])}) with month first "
            f"({quoted(cells[open_][month_only][0])}). Write them all one way, or give --date-format."
        )
    rivals: dict[str, Dates] = {}
    for name, dates in readings.items():
        if failures[name].sum() == fewest and not any(np.array_equal(dates.wall, it.wall) for it in rivals.values()):
            rivals[name] = dates
    if (known := options.date_order) in readings and failures[known].sum() == fewest:
        return replace(readings[known], order=known)
    if len(rivals) == 1:
        ((name, dates),) = rivals.items()
        # Dates such as 01/01/2020 read the same in both orders, and so show none.
        return replace(dates, order=name if sum(it.sum() == fewest for it in failures.values()) == 1 else None)
    scores = {name: _regularity(dates.wall, options.frequency) for name, dates in rivals.items()}
    close = [name for name in rivals if scores[name] * _CLEAR_LEAD >= max(scores.values())]
    if options.grid and options.grid.frequency:
        # Rows that go on from the stored ones have the last stored step or the next among them.
        joint = [moment_at(options.grid, position).wall // DAY for position in (-1, 0)]
        joining = [name for name in rivals if np.isin(joint, rivals[name].wall // DAY).any()]
        close = [name for name in close if name in joining] or close
    if len(close) > 1 and "year first" in close and not re.match(r"\d+-\d", example):
        close.remove("year first")
    if len(close) > 1 and "day first" in close and re.match(r"\d+\.", example):
        close = ["day first"]  # No country writes the month first with points.
    if len(close) > 1:
        mark = next((mark for mark in "/-. " if mark in example), "/")
        year = "%y" if parts["last"].max() < 100 else "%Y"
        clock = " %H:%M:%S"[: 3 + 3 * example.count(":")] if ":" in example else ""
        formats = (mark.join(year if it == "y" else f"%{it}" for it in _ORDERS[name]) + clock for name in close)
        advice = " or ".join(f"--date-format '{each}'" for each in formats)
        raise InputError(f"Dates such as {quoted(example)} could be {' or '.join(close)}. Say which with {advice}.")
    dates = replace(rivals[close[0]], order=close[0])
    if (stamp := dates.wall[open_][0]) == NO_TIME:
        return dates
    notice = f"Dates were read {close[0]} ({quoted(example)} is {iso(stamp)}), which fits them best"
    return noting(dates, f"{notice}; --date-format sets another order.")


def _regularity(wall: Ints, frequency: str | None) -> float:
    """Return the share of their grid that the days fill, halved if they are out of order or against `frequency`."""
    days = pd.unique(wall[wall != NO_TIME] // DAY)
    if len(days) < 2:
        return 1.0
    moves = np.diff(days)
    in_order = 1.0 if (moves > 0).all() or (moves < 0).all() else 0.5
    days = np.sort(days)
    monthly = bool(np.diff(days).min() >= 28)
    steps = np.diff(month_of(days * DAY) if monthly else days)
    if frequency and monthly != bool(re.match(r"\d*B?(M(?!in|s)|[QYA]|month|quarter|year|annual)", frequency)):
        in_order /= 2
    # Times of day belong to successive days rather than to the same day of successive months.
    if monthly and len(days) < (wall != NO_TIME).sum() / 2:
        in_order /= 2
    return float(in_order * max(np.sort(steps)[(len(steps) - 1) // 2], 1) * len(steps) / max(steps.sum(), 1))


def _reads_as_months(wall: Ints) -> bool:
    """Tell whether forms such as Jan-20, which may also be days without a year, run through the months in order."""
    steps = np.abs(np.diff(month_of(wall[wall != NO_TIME])))
    return len(steps) > 0 and bool(np.isin(steps, (1, 3, 6)).mean() >= 0.7)


def _with_offsets(dates: Dates, parts: Parts) -> Dates:
    if "offset_sign" not in parts:
        return dates
    sign = parts["offset_sign"]
    offsets = sign * (parts["offset_hour"] * HOUR + parts.get("offset_minute", 0) * MINUTE)
    dates = replace(dates, wall=np.where(np.abs(offsets) < DAY, dates.wall, NO_TIME))
    given = (sign != 0) & (dates.known)
    if not given.any():
        return dates
    if (bare := (sign == 0) & (dates.known)).any():
        offsets = pd.Series(offsets).where(given).ffill().bfill().to_numpy().astype(np.int64)
        example = offset_name(offsets[bare][0])
        dates = noting(dates, f"Stamps without an offset got that of the row before, as {example}.")
    return replace(dates, offsets=offsets)


def _strptime_format(written: str) -> str:
    """Translate a --date-format that is spelled like dd/mm/yyyy."""
    if "%" in written:
        return written
    return re.sub("|".join(_FORMAT_WORDS), lambda word: _FORMAT_WORDS[word[0].lower()], written, flags=re.IGNORECASE)


def _order_in(written: str) -> str | None:
    letters = "".join(re.findall(r"%([dmyY])", _strptime_format(written))).lower()
    return next((name for name, order in _ORDERS.items() if order == letters), None)


def parse_with_format(cell: str, written: str) -> datetime | None:
    """Parse the cell by --date-format, which need not mention a time of day that follows the date."""
    form = _strptime_format(written)
    if re.search("%[UWV]", form) and not re.search("%[aAuw]", form):
        # Python ignores the number of a week unless a weekday goes with it.
        cell, form = f"{cell} 1", f"{form.replace('%Y', '%G') if '%V' in form else form} %u"
    if _CLOSING_MIDNIGHT.search(cell) and (day := parse_with_format(_CLOSING_MIDNIGHT.sub("00", cell), form)):
        return day + timedelta(days=1) if day.year < MAXYEAR else None
    for suffix in ("",) if re.search("%[HIXc]", form) else ("", " %H:%M", " %H:%M:%S"):
        try:
            return datetime.strptime(cell, form + suffix)
        except (ValueError, re.error):
            continue
    try:
        return datetime.fromisoformat(cell) if isinstance(cell, Typed) and "-" in cell else None
    except ValueError:
        return None


def _by_format(cells: Cells, written: str) -> Dates:
    form = _strptime_format(written)
    wall, offsets = np.full(len(cells), NO_TIME), np.zeros(len(cells), dtype=np.int64)
    if not re.search("%[zZUWV]", form):
        try:
            parsed = pd.to_datetime([str(cell) for cell in cells], format=form, errors="coerce")
        except (ValueError, re.error) as error:
            raise InputError(f"--date-format {quoted(written)} is not valid ({error}). Try '%d/%m/%Y'.") from None
        wall = parsed.to_numpy().astype("M8[us]").view(np.int64).copy()
    failed = np.flatnonzero(wall == NO_TIME)
    closing = sum(bool(_CLOSING_MIDNIGHT.search(cells[row])) for row in failed)
    tick = timedelta(microseconds=1)
    for row in failed:
        if stamp := parse_with_format(cells[row], form):
            wall[row] = (stamp.replace(tzinfo=None) - datetime(1970, 1, 1)) // tick
            offsets[row] = (stamp.utcoffset() or timedelta()) // tick
    if "%y" in form and (valid := wall != NO_TIME).any():
        months = month_of(wall[valid])
        years = months // 12 + 1970
        moved = months + 12 * (with_century(years % 100) - years)
        wall[valid] += (moved.view("M8[M]").astype("M8[us]") - months.view("M8[M]").astype("M8[us]")).view(np.int64)
    ends = closing > 0 and closing == (wall[wall != NO_TIME] % DAY == 0).sum()
    return Dates(wall, offsets if "%z" in form else None, ends=bool(ends))
