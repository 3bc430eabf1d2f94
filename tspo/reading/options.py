"""The options say how to read a series."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

import pandas as pd

from tspo.errors import InputError
from tspo.series.zones import find_zone

Columns = str | int | Sequence[str | int]
AGGREGATES = ("sum", "mean", "last", "count")
STAMPS = ("start", "end")


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name. A column is a name, or a position from 1."""

    time_column: Columns | None = None
    value_column: Columns | None = None
    id_column: Columns | None = None
    id: str | None = None
    frequency: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    aggregate: str | None = None
    sheet: str | int | None = None
    covariates: Columns | None = None
    future: str | PathLike[str] | pd.DataFrame | None = None
    stamps: str | None = None
    static: Columns | None = None
    hierarchy: Columns | None = None
    keep_last: bool = False
    # This is no option: a pipeline of numbered steps sets it, so that later numbers are not taken for years.
    numbered: bool = False

    def __post_init__(self) -> None:
        if self.aggregate is not None and self.aggregate not in AGGREGATES:
            raise InputError(f"--aggregate must be sum, mean, last or count; got {self.aggregate!r}.")
        if self.stamps is not None and self.stamps not in STAMPS:
            raise InputError(f"--stamps must be start or end; got {self.stamps!r}.")
        if self.hierarchy is not None and self.id is not None:
            raise InputError("--hierarchy adds up all the series, and --id takes one. Drop either.")
        if self.timezone is not None:
            find_zone(str(self.timezone))
