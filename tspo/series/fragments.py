"""A fragment is a piece of a series. Pieces are cut, padded and laid over each other before they become a series."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from tspo.series.timeseries import Covariate, Floats, TimeSeries


@dataclass(frozen=True, eq=False)
class Fragment(TimeSeries):
    """Unlike a series, it may have too few values or none, and may start with a gap.

    Its rows, with a value or without, lie before the position `reach`. With `is_announced`, the source lists it in a
    way that suggests a new product, even if it has no values.
    """

    reach: int = 0
    is_announced: bool = False

    def _check(self) -> None:
        """Anything goes until it becomes a series."""

    @classmethod
    def of(cls, series: TimeSeries) -> "Fragment":
        """Take what a series knows of itself: neither a past that it was lent, nor an end that was filled in."""
        if isinstance(series, Fragment):
            return series
        own, stop = _fields_of(series), len(series) - series.filled
        own |= {"filled": 0, "lent": 0, "doubt": 0.0}
        return cls(**own, reach=stop, is_announced=bool(series.lent)).between(series.lent, stop)

    @property
    def count(self) -> int:
        return int(np.isfinite(self.values).sum())

    def between(self, start: int, stop: int, filler: float = np.nan) -> "Fragment":
        """Cut or pad it to these positions. The covariates keep all that they know of later steps."""
        if (start, stop) == (0, len(self)):
            return self
        covariates = (
            replace(each, values=window(each.values, start, max(stop, len(each.values)))) for each in self.covariates
        )
        return replace(
            self,
            values=window(self.values, start, stop, filler),
            grid=self.grid.shifted(start),
            covariates=tuple(covariates),
            unavailable=tuple(each - start for each in self.unavailable if each >= start),
            reach=self.reach - start,
        )

    def trimmed(self) -> "Fragment":
        """Drop the gaps before the first value: all steps, if it has none."""
        known = np.isfinite(self.values)
        return self.between(int(known.argmax()) if known.any() else len(self), len(self))

    def over(self, below: "Fragment", offset: int, filler: float = np.nan) -> "Fragment":
        """Lay it over another, which has our position 0 at `offset`. What we do not know stays as it is there."""
        start, stop = min(offset, 0), max(len(below), offset + len(self) if len(self) else 0)
        # The filler serves up to our first step. A gap of our own stays one.
        filled = below.between(0, max(len(below), min(offset, stop)), filler)
        lower, upper = filled.between(start, stop), self.between(start - offset, stop - offset)
        values = np.where(np.isnan(upper.values), lower.values, upper.values)
        values[[each for each in upper.unavailable if each < len(values)]] = np.nan
        marked = sorted({*lower.unavailable, *upper.unavailable})
        unavailable = (each for each in marked if each >= len(values) or np.isnan(values[each]))
        newer = {each.name: each for each in upper.covariates}
        covariates = (overlaid(newer[each.name], each) if each.name in newer else each for each in lower.covariates)
        return replace(
            lower,
            values=values,
            covariates=tuple(covariates),
            notices=self.notices,
            static={**below.static, **{name: value for name, value in self.static.items() if value is not None}},
            unavailable=tuple(unavailable),
            reach=max(lower.reach, upper.reach),
        )

    def whole(self) -> TimeSeries:
        """Make it a series, or refuse if it has too few values."""
        return TimeSeries(**_fields_of(self.trimmed()))


def _fields_of(series: TimeSeries) -> dict[str, Any]:
    return {each.name: getattr(series, each.name) for each in fields(TimeSeries)}


def window(values: Floats, start: int, stop: int, filler: float = np.nan) -> Floats:
    """Take the positions from `start` up to `stop`. Those before the values are gaps; those after, the `filler`."""
    result = np.full(stop - start, np.nan)
    first, last = max(start, 0), min(stop, len(values))
    if first < last:
        result[first - start : last - start] = values[first:last]
    result[max(len(values) - start, 0) :] = filler
    return result


def recoded(covariate: Covariate, categories: tuple[str, ...]) -> Covariate:
    """Number the covariate's values by other categories. One that is not among them becomes a gap."""
    if covariate.categories == categories:
        return covariate
    places = {name: place for place, name in enumerate(categories)}
    codes = np.array([*(places.get(name, np.nan) for name in covariate.categories), np.nan])
    return Covariate(covariate.name, codes[np.nan_to_num(covariate.values, nan=-1).astype(int)], categories)


def values_by(covariate: Covariate, categories: Sequence[str]) -> Floats:
    """Give a covariate's numbers as they are, or the places of its categories among these."""
    return recoded(covariate, tuple(categories)).values if covariate.categories else covariate.values


def overlaid(upper: Covariate, lower: Covariate) -> Covariate:
    """Join two covariates that start together. The upper one wins wherever it has a value."""
    categories = tuple(sorted({*upper.categories, *lower.categories}))
    length = max(len(upper.values), len(lower.values))
    new, old = (window(recoded(each, categories).values, 0, length) for each in (upper, lower))
    return Covariate(lower.name, np.where(np.isnan(new), old, new), categories)
