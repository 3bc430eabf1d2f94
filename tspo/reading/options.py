"""The options say how to read a series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from os import PathLike

import pandas as pd

from tspo.errors import InputError
from tspo.series.grid import Grid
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
    as_of: str | int | date | None = None
    unavailable: str | int | None = None
    like: str | Sequence[str] | Mapping[str, str] | None = None
    # The fields below are no options. They are what an earlier source showed, and what a few new rows cannot.
    # The steps are numbered, so that later numbers are not taken for years.
    numbered: bool = False
    # This settles dates that could be read in several orders. It is "day first", "month first" or "year first".
    date_order: str | None = None
    # A fiscal year begins with the month or quarter of this number.
    year_start: int | None = None
    # This settles numbers such as 1,234, in a file with the same separator.
    decimal_mark: str | None = None
    separator: str | None = None
    # A column numbers the steps of each day. These are its first number, and a step's length in microseconds.
    day_steps: Sequence[int] | None = None
    # The rows are events, so a step without any is zero.
    is_log: bool = False
    # Under --aggregate, these are the times of the first and the last row in the last step, and how long after its
    # stamp a step's last row comes at the least.
    last_rows: Sequence[int] | None = None
    # Of several tables below each other, --sheet asks for this one, counted from 1.
    table: int | None = None
    # In an update, this is the stored grid, with the first new step as its position 0.
    grid: Grid | None = None
    # A table that is no series, such as that of the items to order, has one of these bare names in its header.
    headings: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        if self.aggregate is not None and self.aggregate not in AGGREGATES:
            raise InputError(f"--aggregate must be sum, mean, last or count; got {self.aggregate!r}.")
        if self.stamps is not None and self.stamps not in STAMPS:
            raise InputError(f"--stamps must be start or end; got {self.stamps!r}.")
        if self.hierarchy is not None and self.id is not None:
            raise InputError("--hierarchy adds up all the series, and --id takes one. Drop either.")
        if self.timezone is not None:
            find_zone(str(self.timezone))

    @property
    def lenders(self) -> dict[str, str]:
        """This has the id of the old series for that of each new one, as --like gives them."""
        if isinstance(self.like, Mapping):
            return {str(new): str(old) for new, old in self.like.items()}
        lenders: dict[str, str] = {}
        for pair in self.like if isinstance(self.like, list | tuple) else filter(None, [self.like]):
            new, _, old = (part.strip() for part in str(pair).partition("="))
            if not new or not old or lenders.setdefault(new, old) != old:
                raise InputError(f"--like must be NEW=OLD, with one old series for each new one; got {pair!r}.")
        return lenders
