"""Wide tables in which the same steps run across more than once, as when a rescaled copy follows the values."""

import re
from dataclasses import replace

from tspo.errors import InputError
from tspo.reading.options import ReadOptions
from tspo.reading.table import Column, Table
from tspo.reading.tables.kinds import column_kind, kind_of
from tspo.reading.words import fold

# Fewer numbered columns than this may be separate variables, such as x1 to x4.
NUMBERED_RUN = 6
_DATED_RUN = 3
_DERIVED = re.compile(r"norm|scal|standardi|share|percent|pct|%|ratio|index|cumul|change|growth")


def one_block(table: Table, options: ReadOptions) -> Table | None:
    """The table with just one of its blocks: the first plain one, or the one that --time-column points into."""
    if len(table.columns) < 2 * _DATED_RUN or len(blocks := _blocks(table, options)) < 2:
        return None
    try:
        wanted = set(table.select(options.time_column, "--time-column"))
    except InputError:
        return None
    plain = [block for block in blocks if not _DERIVED.search(fold(" ".join(block[0].names)))]
    plain = [block for block in plain if _is_dated(block[0].name, options)] or plain
    chosen = next((block for block in blocks if wanted & set(block)), None) if wanted else (plain or blocks)[0]
    if chosen is None:
        return None
    others = [block for block in blocks if block is not chosen]
    start = min(table.columns.index(block[0]) for block in blocks)
    kept = [*table.columns[:start]] + [
        it for it in table.without(it for block in blocks for it in block)[start:] if column_kind(it) == "text"
    ]
    notice = (
        f"Time runs across in {len(blocks)} blocks of columns. Read the one from {table.label(chosen[0])} to "
        f"{table.label(chosen[-1])}; --time-column {table.columns.index(others[0][0]) + 1} reads the one from "
        f"{table.label(others[0][0])}."
    )
    if not _is_dated(chosen[0].name, options):
        chosen = [replace(column, name=f"t{at}") for at, column in enumerate(chosen)]
    return replace(table, columns=(*kept, *chosen), notices=table.notices + (() if wanted else (notice,)))


def _is_dated(name: str, options: ReadOptions) -> bool:
    return kind_of(name, options.date_format) == "date" or bool(re.fullmatch(r"(?:[XY]R?)?[12]\d{3}(\d\d){0,2}", name))


def _form(name: str, options: ReadOptions) -> tuple[str, ...] | None:
    """What the names of a block share: nothing for dates, and else the text around their numbers."""
    return () if _is_dated(name, options) else tuple(re.split(r"\d+", name)) if re.search(r"\d", name) else None


def _blocks(table: Table, options: ReadOptions) -> list[list[Column]]:
    """The columns of each form, even with totals among them. Another block begins where a first name comes again."""
    blocks: list[list[Column]] = []
    latest: dict[tuple[str, ...], list[Column]] = {}
    for column in table.columns:
        if (form := _form(column.name, options)) is None:
            continue
        if form not in latest or column.name == latest[form][0].name:
            blocks.append([])
            latest[form] = blocks[-1]
        latest[form].append(column)
    return [
        block
        for block in blocks
        if len(block) >= (_DATED_RUN if _is_dated(block[0].name, options) else NUMBERED_RUN)
        and column_kind(block[0]) != "text"
    ]
