"""The Monash archive's .tsf format declares attributes, and then has one line for each series."""

import re

import numpy as np

from tspo.errors import InputError
from tspo.reading.dates.text import read_dates
from tspo.reading.options import ReadOptions
from tspo.reading.placement.frequencies import parse_frequency
from tspo.reading.table import Column, Dates, Table, quoted
from tspo.series.grid import Grid, month_of, month_start
from tspo.series.limits import check_shape
from tspo.series.zones import DAY, NO_TIME

_DATA = re.compile(r"^@data[ \t]*$", re.MULTILINE | re.IGNORECASE)


def is_tsf(text: str) -> bool:
    return "@attribute" in text[:65536] and _DATA.search(text[:65536]) is not None


def read_tsf(text: str) -> Table:
    head, data = _DATA.split(text, maxsplit=1)
    attributes = re.findall(r"^@attribute +(\S+) +(\S+)", head, re.MULTILINE)
    frequency = re.search(r"^@frequency +(\S+)", head, re.MULTILINE)
    check_shape(data.count(","), 1)
    kinds = [kind for _, kind in attributes]
    ids: list[str] = []
    starts, rows, values = [], [], []
    for row, line in enumerate(data.split("\n"), head.count("\n") + 1):
        if not line.strip() or line.startswith("#"):
            continue
        *fields, cells = line.split(":")
        if len(fields) != len(attributes):
            raise InputError(f"Row {row} has {len(fields)} attributes, but the .tsf header declares {len(attributes)}.")
        ids.append(fields[kinds.index("string")] if "string" in kinds else str(len(ids) + 1))
        starts.append(fields[kinds.index("date")] if "date" in kinds else "")
        rows.append(row)
        values.append([cell.strip() for cell in cells.split(",")])
    if not values:
        raise InputError("The .tsf file has no series below @data. Download it again.")
    lengths = [len(cells) for cells in values]
    id_ = Column("unique_id", np.repeat(np.array(ids, dtype=object), lengths))
    value = Column("y", np.array([cell for cells in values for cell in cells], dtype=object))
    times = Dates(np.concatenate([np.arange(length) for length in lengths]), counts=True)
    if frequency and "date" in kinds:
        first = read_dates(np.array(starts, dtype=object), ReadOptions()).wall
        if len(bad := np.flatnonzero(first == NO_TIME)):
            raise InputError(f"The start {quoted(starts[bad[0]])} in row {rows[bad[0]]} is not a date. Correct it.")
        step = parse_frequency(frequency[1].replace("_", " "), "@frequency")
        days = first // DAY - month_start(month_of(first)) + 1
        grids = [Grid(step.clock, int(start), step.step, month_days=(int(day),)) for start, day in zip(first, days)]
        times = Dates(np.concatenate([grid.stamps(np.arange(length)) for grid, length in zip(grids, lengths)]))
    time = Column("ds", times)
    return Table((id_, time, value), np.repeat(rows, lengths), separator=",", time=time, value=value, id=id_)
