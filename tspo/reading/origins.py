"""What was read of each series is brought to its origin here, and each series learns what that did to it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tspo.errors import InputError
from tspo.reading.dates.shapes import TO_SHAPE, fields_of
from tspo.reading.dates.text import read_dates
from tspo.reading.options import ReadOptions
from tspo.reading.placement.filling import position_label
from tspo.reading.table import Dates, Mask, as_cells, counted, noting, quoted
from tspo.series.fragments import Fragment
from tspo.series.grid import Grid
from tspo.series.limits import MAX_HORIZON
from tspo.series.origin import Moment, common_ends, has_ended, to_one_origin, with_blank_ends
from tspo.series.zones import DAY, NO_TIME, to_wall


def read_moment(options: ReadOptions, grid: Grid) -> Moment | None:
    """Read --as-of for series on such a grid. A year, a month or a day stands for its end."""
    if options.as_of is None:
        return None
    text = str(options.as_of).strip()
    if grid.clock == "none":
        if not re.fullmatch(r"-?[0-9]{1,15}", text):
            raise InputError(f"The series has no dates, so --as-of takes the number of a step; got {quoted(text)}.")
        return Moment(int(text))
    refusal = InputError(f"--as-of must be a date that exists, such as 2024-03-31; got {quoted(text)}.")
    if re.fullmatch(r"[0-9]{4}(-[0-9]{2}){0,2}", text):
        try:
            return Moment(int((np.datetime64(text) + 1).astype("M8[us]").view(np.int64)) - 1)
        except ValueError:
            raise refusal from None
    try:
        form = None if re.match(r"\d{4}-", text) else options.date_format
        dates = read_dates(as_cells([text]), ReadOptions(date_format=form, date_order=options.date_order))
    except InputError:
        raise refusal from None
    # A quarter or a week is read as its start, which is hardly the origin that was meant.
    if (wall := int(dates.wall[0])) == NO_TIME or not _names_a_day(text):
        raise refusal
    if dates.offsets is None or not grid.timezone:
        return Moment(wall if ":" in text else wall + DAY - 1)
    utc = dates.wall - dates.offsets
    return Moment(int(to_wall(utc, grid.timezone)[0]), int(utc[0]))


def _names_a_day(text: str) -> bool:
    return bool({"day", "middle", "first"} & set(fields_of(text.translate(TO_SHAPE)) or ()))


def is_after(dates: Dates, options: ReadOptions) -> Mask:
    """Mark the times that lie after --as-of."""
    zone = dates.zone if options.timezone is None else str(options.timezone)
    moment = read_moment(options, Grid("wall", timezone=zone))
    return dates.wall_in(zone) - dates.ends > moment.wall if moment else np.zeros(len(dates), dtype=bool)


def at_their_own_ends(fragments: Sequence[Fragment], options: ReadOptions) -> list[Fragment]:
    """Without --as-of, a series ends with its rows, but no later than the last value of any."""
    ended, noted = with_blank_ends(fragments), []
    for each, end in zip(ended, common_ends(ended)):
        # A hierarchy fills such a series up, and says so itself.
        if (missed := end - len(each)) > 0 and options.hierarchy is None:
            how = "ended long" if has_ended(each, missed) else "stops a little"
            remedy = "Its forecast is for the steps after its own end; --as-of gives all series one origin."
            each = noting(each, f"It {how} before the latest series. {remedy}")
        noted.append(_noting_idle_steps(each, options))
    return noted


def at_one_origin(fragments: Sequence[Fragment], options: ReadOptions) -> list[Fragment]:
    """End all series at --as-of, or else with the latest."""
    as_of = read_moment(options, fragments[0].grid)
    if as_of and min(end - len(each) for each, end in zip(fragments, common_ends(fragments, as_of))) > MAX_HORIZON:
        raise InputError(f"--as-of {options.as_of} lies far beyond the data. Give an earlier one.")
    noted = []
    for before, each in zip(fragments, to_one_origin(fragments, as_of, options.is_log)):
        if (cut := before.count - each.count) > 0:
            each = replace(each, is_announced=each.is_announced and bool(each.covariates))
            each = noting(each, f"Left out {counted(cut, 'value')} after --as-of.")
        noted.append(_noting_idle_steps(each, options))
    return noted


def _noting_idle_steps(series: Fragment, options: ReadOptions) -> Fragment:
    if not series.count or not (idle := series.idle):
        return series
    notice = f"It has no value in its last {idle} steps. They are gaps, and the forecast starts after them."
    if idle == 1:
        notice = "It has no value in its last step. That is a gap, and the forecast starts after it."
    if not has_ended(series, idle):
        return noting(series, notice)
    # In a hierarchy it counts as zero, with a notice of its own.
    return series if options.hierarchy is not None else noting(series, f"It may have ended long ago. {notice}")


def why_delisted(series: Fragment) -> str | None:
    """Say why a series at the common origin gets no forecast, if it has had no value for too long."""
    if not series.count or not has_ended(series, series.idle):
        return None
    last = position_label(series.grid, len(series) - series.idle - 1)
    most = counted(series.grid.default_horizon, "step")
    return f"Its last value is for {last}, more than {most} before the origin, so it counts as delisted."
