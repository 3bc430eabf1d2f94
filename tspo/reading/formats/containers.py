"""Among the sheets of a workbook or the files of an archive, one table is chosen to hold the series."""

import re
from dataclasses import replace

from tspo.errors import InputError
from tspo.reading.options import ReadOptions
from tspo.reading.table import Table, listed, quoted
from tspo.reading.tables.continuation import continued, with_year
from tspo.reading.tables.kinds import column_kind, kind_of
from tspo.reading.words import fold, names_time
from tspo.series import limits

# A table with more than this share of the numbers of the largest may as well be the one that is meant.
RIVAL_SHARE = {"sheet": 0.25, "file": 0.5}
# Files with such names describe the data.
_NOTES = re.compile(r"(read.?me|meta.?dat|licen[cs]e|codebook|changelog|(^|/)(about|notes?|legend))[^/]*\.\w+$")
# Tables with such names continue the data with something other than observations, and are not joined.
_NOT_OBSERVED = re.compile(r"forecast|prognos|previsi|budget|project|predict|future|(?<![a-z])(plan|test)(?![a-z])")


def choose_table(tables: dict[str, Table], names: list[str], noun: str, options: ReadOptions) -> Table:
    """Choose the table that plainly holds the data, joined with those that continue it. `noun` is sheet or file."""
    dated = {name: with_year(name, table) for name, table in tables.items()}
    merits = {name: merit(name, table, options) for name, table in dated.items()}
    if not (ranked := sorted((name for name in tables if merits[name][-1]), key=merits.__getitem__, reverse=True)):
        raise InputError(f"None of the {noun}s {listed([*map(quoted, names)], 12)} holds a table of numbers.")
    *best, size = merits[main := ranked[0]]
    observed = {name: table for name, table in dated.items() if is_observed(name)}
    table, joined = (main in observed and continued(main, observed, options)) or (tables[main], [main])
    rivals = [it for it in tables if list(merits[it][:-1]) == best and merits[it][-1] > RIVAL_SHARE[noun] * size]
    if not set(rivals) <= set(joined):
        raise InputError(f"The {noun}s {listed([*map(quoted, rivals)], 12)} all hold data. Choose one with --sheet.")
    notice = f"Read the {noun} {quoted(main)}; --sheet chooses another."
    if len(joined) > 1:
        notice = f"Joined the {noun}s {listed([*map(quoted, joined)], 12)}, which continue each other"
        if others := [quoted(name) for name in names if name not in joined]:
            notice += f", and left out {listed(others)}"
        notice += "; --sheet reads one alone."
    return replace(table, notices=(notice, *table.notices))


def is_observed(name: str) -> bool:
    return not _NOT_OBSERVED.search(fold(name))


def merit(name: str, table: Table, options: ReadOptions) -> tuple[int, bool, bool, int]:
    """Rank a table by having the columns asked for, not being called a note, having times, and its count of numbers."""
    kinds = [column_kind(column, options.date_format) for column in table.columns[:100]]
    size = kinds.count("number") * len(table.rows)
    timed = "date" in kinds or any(
        names_time(it.name) or it.name[:4].isdigit() or kind_of(it.name) == "date" for it in table.columns[:100]
    )
    asked = table.has_names(options.value_column) + table.has_names(options.time_column)
    is_data = size >= limits.MIN_OBSERVATIONS
    return asked, is_data and not _NOTES.search(fold(name)), is_data and timed, size
