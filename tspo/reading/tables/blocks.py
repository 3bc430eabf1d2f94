"""In some wide tables the same steps run across more than once, as when a rescaled copy follows the values."""

import re
from dataclasses import replace

from tspo.errors import InputError
from tspo.reading.options import ReadOptions
from tspo.reading.table import Column, Table
from tspo.reading.tables.kinds import column_kind, is_date_heading
from tspo.reading.words import fold

# Fewer numbered columns than this may be separate variables, such as x1 to x4.
NUMBERED_RUN = 6
_DATED_RUN = 3  # Dates leave less doubt, so fewer will do.
_DERIVED = re.compile(r"norm|scal|standardi|share|percent|pct|%|ratio|index|cumul|change|growth")


def one_block(table: Table, options: ReadOptions) -> Table | None:
    """Keep one block of columns: the one that --time-column points into, or else the first that is not rescaled."""
    if len(table.columns) < 2 * _DATED_RUN or len(blocks := _blocks(table, options)) < 2:
        return None
    try:
        wanted = set(table.select(options.time_column, "--time-column"))
    except InputError:
        return None
    plain = [block for block in blocks if not _DERIVED.search(fold(" ".join(block[0].names)))]
    plain = [block for block in plain if is_date_heading(block[0].name, options.date_format)] or plain
    chosen = next((block for block in blocks if wanted & set(block)), None) if wanted else (plain or blocks)[0]
    if chosen is None:
        return None
    others = [block for block in blocks if block is not chosen]
    start = min(table.columns.index(block[0]) for block in blocks)
    rest = table.without(it for block in blocks for it in block)
    kept = rest[:start] + [it for it in rest[start:] if column_kind(it) == "text"]
    notice = (
        f"Time runs across in {len(blocks)} blocks of columns. Read the one from {table.label(chosen[0])} to "
        f"{table.label(chosen[-1])}; --time-column {table.columns.index(others[0][0]) + 1} reads the one from "
        f"{table.label(others[0][0])}."
    )
    if not is_date_heading(chosen[0].name, options.date_format):
        chosen = [replace(column, name=f"t{at}") for at, column in enumerate(chosen)]
    return replace(table, columns=(*kept, *chosen), notices=table.notices + (() if wanted else (notice,)))


def _blocks(table: Table, options: ReadOptions) -> list[list[Column]]:
    """Group the columns by the form of their names. Another block begins where a first name comes again."""
    blocks: list[list[Column]] = []
    latest: dict[tuple[str, ...], list[Column]] = {}
    for column in table.columns:
        if not re.search(r"\d", column.name):
            continue
        # The names of a block are all dates, or share the text around their numbers.
        form = () if is_date_heading(column.name, options.date_format) else tuple(re.split(r"\d+", column.name))
        if form not in latest or column.name == latest[form][0].name:
            blocks.append([])
            latest[form] = blocks[-1]
        latest[form].append(column)
    return [
        block
        for block in blocks
        if len(block) >= (_DATED_RUN if is_date_heading(block[0].name, options.date_format) else NUMBERED_RUN)
        and column_kind(block[0]) != "text"
    ]
