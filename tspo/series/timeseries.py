"""A series on its time grid, as the rest of tspo sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tspo.errors import InputError
from tspo.series.grid import Grid
from tspo.series.limits import MIN_OBSERVATIONS

Floats = NDArray[np.float64]
# A function of this type gives back a series of the class that it was given.
Series = TypeVar("Series", bound="TimeSeries")
FORMAT_VERSION = 1


def _own(values: ArrayLike) -> Floats:
    array = np.array(values, dtype=np.float64)
    array[np.isinf(array)] = np.nan
    array.flags.writeable = False
    return array


def _plain(values: Floats) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]


def require_observations(count: int) -> None:
    """Refuse a series too short for any forecast."""
    if count < MIN_OBSERVATIONS:
        found = {0: "no values", 1: "only 1 value"}.get(count, f"only {count} values")
        raise InputError(f"The series has {found}; at least {MIN_OBSERVATIONS} are needed for a forecast.")


@dataclass(frozen=True, eq=False)
class Covariate:
    """A variable beside the series, from its position 0 to as far as the future is known. NaN marks a gap.

    With `categories`, the values are positions in that tuple.
    """

    name: str
    values: Floats
    categories: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", _own(self.values))


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Values on a grid. NaN marks a gap. The first value is never one, and the forecast starts after the last step."""

    values: Floats
    grid: Grid = field(default_factory=Grid)
    name: str = "y"
    id: str | None = None
    covariates: tuple[Covariate, ...] = ()
    notices: tuple[str, ...] = ()
    # What holds for the whole series, such as its shop's region. None where it is unknown.
    static: Mapping[str, str | float | None] = field(default_factory=dict)
    # The occasions, by kind and name, that a forecast leaves out in order to explain another. They are never stored.
    cancelled: frozenset[tuple[str, str]] = frozenset()
    # A leaf of a hierarchy that ends before the others is filled up to their end, with this many values.
    filled: int = 0
    # A new series starts with this many steps that another one lent it. The logarithm of the level that they suggest
    # may be off by about `doubt`.
    lent: int = 0
    doubt: float = 0.0
    # --unavailable marks these positions. They are gaps, but show that the series has not ended.
    unavailable: tuple[int, ...] = ()
    # The last step is a gap because this value of it looked unfinished. Later values may show that it was real.
    set_aside: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", _own(self.values))
        self._check()

    def _check(self) -> None:
        values = self.values
        if values.ndim != 1:
            raise InputError(f"A series has one dimension; got an array of shape {values.shape}.")
        require_observations(int(np.isfinite(values).sum()))
        if np.isnan(values[0]):
            raise InputError("A series must start with a value. Drop the gap at its start.")
        for covariate in self.covariates:
            if len(covariate.values) < len(values):
                raise InputError(f"The covariate {covariate.name!r} is shorter than the series. Pad it with NaN.")

    def __len__(self) -> int:
        return len(self.values)

    @property
    def own_values(self) -> Floats:
        """The values with gaps in place of those that were lent. Only these may be scored, added up or drawn."""
        return np.r_[np.full(self.lent, np.nan), self.values[self.lent :]] if self.lent else self.values

    @property
    def idle(self) -> int:
        """Count the steps since the last that has a value or was unavailable."""
        if len(self) and np.isfinite(self.values[-1]):
            return 0
        signs = [*np.flatnonzero(np.isfinite(self.values))[-1:].tolist(), *self.unavailable]
        return len(self) - 1 - max((each for each in signs if each < len(self)), default=-1)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that the values are read-only in a worker too.
        return TimeSeries, tuple(getattr(self, each.name) for each in fields(self))

    def before(self, stop: int, futures: Mapping[str, int]) -> "TimeSeries":
        """The series as it was known before this position. `futures` says how far ahead each covariate was known."""
        covariates = (replace(each, values=each.values[: stop + futures.get(each.name, 0)]) for each in self.covariates)
        values = self.values[: min(stop, len(self) - self.filled)]
        unavailable = tuple(each for each in self.unavailable if each < stop)
        return replace(
            self, values=values, covariates=(*covariates,), filled=0, unavailable=unavailable, set_aside=None
        )

    def to_plain(self) -> dict[str, Any]:
        """The stored form: builtins that JSON can hold, with None for gaps."""
        return {
            "format_version": FORMAT_VERSION,
            "values": _plain(self.values),
            "grid": self.grid.to_plain(whole=True),
            "name": self.name,
            "id": self.id,
            "covariates": [
                {"name": each.name, "values": _plain(each.values), "categories": list(each.categories)}
                for each in self.covariates
            ],
            "notices": list(self.notices),
            **({"static": dict(self.static)} if self.static else {}),
            **({} if self.set_aside is None else {"set_aside": self.set_aside}),
            **({"filled": self.filled} if self.filled else {}),
            **({"lent": self.lent, "doubt": self.doubt} if self.lent else {}),
            **({"unavailable": list(self.unavailable)} if self.unavailable else {}),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "TimeSeries":
        if plain["format_version"] > FORMAT_VERSION:
            raise InputError("This series was stored by a later release of tspo. Upgrade tspo to open it.")
        covariates = tuple(Covariate(it["name"], it["values"], tuple(it["categories"])) for it in plain["covariates"])
        grid = Grid.from_plain(plain["grid"])
        return cls(
            plain["values"],
            grid,
            plain["name"],
            plain["id"],
            covariates,
            tuple(plain["notices"]),
            plain.get("static", {}),
            filled=int(plain.get("filled", 0)),
            set_aside=plain.get("set_aside"),
            lent=int(plain.get("lent", 0)),
            doubt=float(plain.get("doubt", 0.0)),
            unavailable=tuple(map(int, plain.get("unavailable", ()))),
        )


@dataclass(frozen=True, eq=False)
class Collection:
    """Everything that was read from one source. With `many`, each series has an id and `notices` concern them all.

    `levels` are the id columns of a hierarchy, whose totals are among the series. `reading` has the choices by which
    the source was read, as keywords of `ReadOptions` that JSON can hold. `delisted` keeps the past of those in
    `failed` that have ended, so that an update can take them up again.
    """

    series: tuple[TimeSeries, ...]
    failed: dict[str, str] = field(default_factory=dict)
    many: bool = False
    notices: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    reading: dict[str, Any] = field(default_factory=dict)
    delisted: tuple[TimeSeries, ...] = ()


def describe(series: TimeSeries) -> dict[str, Any]:
    """How a series was read, ready for JSON. Stamps carry an offset only if the user's did."""
    grid, count = series.grid, len(series)
    as_written = grid if grid.zone_source == "data" else replace(grid, zone_source="guess")
    known = np.flatnonzero(np.isfinite(series.own_values)).tolist()
    first, last = (known[0], known[-1]) if known else (None, None)

    def label(position: int | None) -> str | None:
        return as_written.labels(position, position + 1)[0] if grid.is_labelled and position is not None else None

    return {
        "name": series.name,
        "id": series.id,
        "n_observations": len(known),
        "n_missing": count - series.lent - len(known),
        "frequency": grid.frequency,
        "timezone": grid.shown_zone,
        "first_timestamp": label(first),
        "last_timestamp": label(last),
        "first_value": None if first is None else float(series.values[first]),
        "last_value": None if last is None else float(series.values[last]),
        "covariates": [
            {"name": each.name, "categories": list(each.categories), "future_steps": len(each.values) - count}
            for each in series.covariates
        ],
        "notices": list(series.notices),
    }
