"""Series that add up: the totals above them, and which lies under which."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tspo.errors import InputError
from tspo.series.fragments import window
from tspo.series.gaps import finite_mean
from tspo.series.origin import has_ended
from tspo.series.timeseries import Covariate, TimeSeries
from tspo.series.zones import Ints

TOP = "Total"
NodePath = tuple[str, ...]


def path_of(series: TimeSeries, levels: Sequence[str]) -> NodePath:
    """A node's static values name it on each level down to its own, and are empty below."""
    return tuple(str(series.static[level]) for level in levels if series.static.get(level))


def is_total(series: TimeSeries, levels: Sequence[str]) -> bool:
    return len(path_of(series, levels)) < len(levels)


def parents_of(nodes: Sequence[TimeSeries], levels: Sequence[str]) -> Ints:
    """The place of the nearest node above each, or -1."""
    places = {path_of(each, levels): place for place, each in enumerate(nodes)}
    above = ((places.get(path[:depth]) for depth in reversed(range(len(path)))) for path in places)
    return np.array([next((place for place in each if place is not None), -1) for each in above], dtype=np.int64)


@dataclass(frozen=True)
class Hierarchy:
    """`levels` are the id columns from the top down, and `method` is that of reconciling.

    `missing` has the paths of the leaves that count in the totals, but got no forecast.
    """

    levels: tuple[str, ...]
    method: str = "mint-top"
    missing: tuple[NodePath, ...] = ()

    def is_incomplete(self, node: TimeSeries) -> bool:
        path = path_of(node, self.levels)
        return any(each[: len(path)] == path for each in self.missing)

    def parents(self, nodes: Sequence[TimeSeries]) -> Ints:
        """The place of the total that each node must add up to, or -1. An incomplete total stands apart."""
        parents = parents_of(nodes, self.levels)
        return np.where([place >= 0 and not self.is_incomplete(nodes[place]) for place in parents], parents, -1)


def with_totals(leaves: Sequence[TimeSeries], levels: Sequence[str]) -> tuple[TimeSeries, ...]:
    """Every node, from the top down, all ending at the same time."""
    leaves, starts = _aligned(leaves)
    under: dict[NodePath, list[int]] = defaultdict(list)
    for depth in range(len(levels)):
        for place, leaf in enumerate(leaves):
            under[path_of(leaf, levels)[:depth]].append(place)
    totals = [_total([leaves[each] for each in places], starts[places], path, levels) for path, places in under.items()]
    return (*totals, *leaves)


def _aligned(leaves: Sequence[TimeSeries]) -> tuple[list[TimeSeries], Ints]:
    offsets = {grid: leaves[0].grid.offset_of(grid) for grid in dict.fromkeys(each.grid for each in leaves)}
    if stray := next((each for each in leaves if offsets[each.grid] is None), None):
        raise InputError(
            f"The series {leaves[0].id!r} and {stray.id!r} have different time steps, so they cannot be added up. "
            "Give one --frequency, with --aggregate."
        )
    starts = np.array([offsets[each.grid] for each in leaves])
    ends = starts + [len(each) for each in leaves]
    return [_extended(each, int(ends.max() - end)) for each, end in zip(leaves, ends)], starts


def _extended(leaf: TimeSeries, missed: int) -> TimeSeries:
    length, is_over = len(leaf) + missed, has_ended(leaf, missed + leaf.idle) and not leaf.lent
    if not missed and not is_over:
        return leaf
    own = leaf.values[: len(leaf) - leaf.idle] if is_over else leaf.values
    latest = own[np.isfinite(own)][-1]
    filler, notice = (0.0, "it counts as zero since") if is_over else (latest, "its last value stands in")
    covariates = tuple(replace(it, values=window(it.values, 0, max(length, len(it.values)))) for it in leaf.covariates)
    notice = f"It {'ended long' if is_over else 'stops a little'} before the others; in the hierarchy {notice}."
    values, notices = window(own, 0, length, filler), (*leaf.notices, notice)
    return replace(leaf, values=values, covariates=covariates, notices=notices, filled=length - len(own))


def _total(leaves: list[TimeSeries], starts: Ints, path: NodePath, levels: Sequence[str]) -> TimeSeries:
    """A leaf is zero before it starts. In a gap its last value stands in: a later one would give the future away.

    A past that was lent counts only in a total of nothing but new leaves, which has no other.
    """
    first, shifts = leaves[int(starts.argmin())], (starts - starts.min()).tolist()
    values, is_new = np.zeros(len(first)), all(each.lent for each in leaves)
    for leaf, shift in zip(leaves, shifts):
        known = np.where(np.isnan(leaf.values), 0, np.arange(len(leaf)))
        skipped = 0 if is_new else leaf.lent
        values[shift + skipped :] += leaf.values[np.maximum.accumulate(known)][skipped:]
    # The last steps are gaps in the total too, if they are gaps in all of its leaves.
    blank = min(int(np.isfinite(each.values[::-1]).argmax()) for each in leaves)
    values[len(values) - blank :] = np.nan
    static = {
        name: value if all(each.static[name] == value for each in leaves) else None
        for name, value in first.static.items()
    }
    static |= dict.fromkeys(levels[len(path) :], "")
    covariates = tuple(
        _typical([each.covariates[at] for each in leaves], shifts) for at in range(len(first.covariates))
    )
    total = TimeSeries(values, first.grid, first.name, "/".join(path) or TOP, covariates, (), static)
    if not is_new:
        return total
    lent = max(shift + each.lent for each, shift in zip(leaves, shifts))
    return replace(total, lent=lent, doubt=max(each.doubt for each in leaves))


def _typical(covariates: list[Covariate], shifts: list[int]) -> Covariate:
    """The mean of the leaves' numbers, or their commonest category."""
    length = max(shift + len(each.values) for each, shift in zip(covariates, shifts))
    rows = np.array([window(each.values, -shift, length - shift) for each, shift in zip(covariates, shifts)])
    if not (names := sorted({name for each in covariates for name in each.categories})):
        return Covariate(covariates[0].name, finite_mean(rows))
    votes = np.zeros((len(names), length))
    for each, row in zip(covariates, rows):
        times = np.flatnonzero(np.isfinite(row))
        votes[np.searchsorted(names, each.categories)[row[times].astype(int)], times] += 1
    return Covariate(covariates[0].name, np.where(votes.any(axis=0), votes.argmax(axis=0), np.nan), tuple(names))
