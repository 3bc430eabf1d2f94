"""New series are told from empty ones here, and each is given a series to borrow its past from."""

from collections.abc import Mapping, Sequence

import numpy as np

from tspo.errors import InputError
from tspo.reading.ids import id_key
from tspo.reading.table import counted, listed, noting, quoted
from tspo.series.fragments import Fragment
from tspo.series.limits import MIN_OBSERVATIONS
from tspo.series.loans import FEW_VALUES, lend, typical
from tspo.series.origin import has_ended
from tspo.series.timeseries import Covariate, TimeSeries


def find_id(name: str, ids: Sequence[str], is_path: bool) -> str | None:
    """Find the id that a user means. In a hierarchy, the last name of a path will do if no other path has it."""
    if name in ids:
        return name
    found = [each for each in ids if id_key(name) in (id_key(each), is_path and id_key(each.rpartition("/")[2]))]
    if len(found) > 1:
        raise InputError(f"In --like, {quoted(name)} could be {listed([*map(quoted, found)])}. Give the whole id.")
    return next(iter(found), None)


def with_named(
    fragments: Sequence[Fragment], like: Mapping[str, str], levels: Sequence[str]
) -> tuple[list[Fragment], dict[str, str]]:
    """Add the series that --like names and the source lacks. Also return the id of each one's lender."""
    found, lenders = {str(each.id): each for each in fragments}, {}
    for name, model in like.items():
        if (old := find_id(model, list(found), bool(levels))) is None:
            known = listed([*map(quoted, found)], 8)
            raise InputError(f"--like names {quoted(model)}, which is no series. The ids are {known}.")
        lender = found[old]
        if (new := find_id(name, list(found), bool(levels))) is None:
            # A path that lacks its leading names takes them from its lender.
            names = name.rsplit("/", len(levels) - 1) if levels else [name]
            path = [*(str(lender.static[level]) for level in levels[: len(levels) - len(names)]), *names]
            new, static = "/".join(path), {**lender.static, **dict(zip(levels, path))}
            covariates = tuple(Covariate(each.name, lender.values[:0], each.categories) for each in lender.covariates)
            found[new] = Fragment(lender.values[:0], lender.grid, lender.name, new, covariates, (), static)
        if new == old or not lender.grid.is_labelled or lender.grid.offset_of(found[new].grid) is None:
            raise InputError(
                f"{quoted(new)} cannot borrow from {quoted(old)}. --like needs two series on the same dates or steps."
            )
        lenders[new] = old
    return list(found.values()), lenders


def with_loans(
    fragments: Sequence[Fragment], lenders: Mapping[str, str], had_loans: set[str | None], levels: Sequence[str]
) -> list[Fragment]:
    """Lend a past to each series that is new. One that had a loan keeps it until it can stand alone."""

    def needs_a_past(series: Fragment) -> bool:
        if series.id in lenders:
            return series.count <= max((FEW_VALUES, *series.grid.natural_periods))
        if series.count:
            least = FEW_VALUES + 1 if series.id in had_loans else MIN_OBSERVATIONS
            return series.count < least and not has_ended(series, series.idle)
        return series.is_announced

    own = {str(each.id): each.trimmed() for each in _from_their_first_sales(fragments)}
    new = [id_ for id_, each in own.items() if each.grid.is_labelled and needs_a_past(each)]
    peers = _Peers([own[id_] for id_ in own.keys() - set(new)], levels) if new else None
    result = dict(own)
    for id_ in lenders.keys() - set(new):
        result[id_] = noting(own[id_], "It has enough values of its own, so --like is not used.")
    for id_ in new:
        series, remedy = own[id_], ""
        if id_ in lenders:
            lender: TimeSeries = own[lenders[id_]]
            if (lent := lend(series, lender)) is None:
                raise InputError(
                    f"{quoted(lenders[id_])} has too few values before {quoted(id_)} begins, so it has no past to "
                    "lend. Name another series with --like."
                )
        elif peers and (choice := peers.typical(series)) and (lent := lend(series, *choice)):
            lender, remedy = choice[0], "; --like names another"
        else:
            continue
        size = f", scaled to its own {counted(min(series.count, FEW_VALUES), 'value')}" if series.count else ""
        result[id_] = noting(lent, f"It is new, so it borrows the past of {quoted(str(lender.id))}{size}{remedy}.")
    return list(result.values())


def _from_their_first_sales(fragments: Sequence[Fragment]) -> Sequence[Fragment]:
    """Exports often have zeros before a launch. Where most series sell all the time, a first sale or two is one."""
    launches = {}
    for place, each in enumerate(fragments):
        if len(each) > FEW_VALUES and each.grid.is_labelled and each.values[0] == 0 < each.values[-1]:
            first = int(np.argmax(each.values > 0))
            if len(each) - first < MIN_OBSERVATIONS and not np.nan_to_num(each.values[:first]).any():
                launches[place] = first
    if not launches or np.median([np.mean(each.values[-FEW_VALUES:] > 0) for each in fragments if len(each)]) < 1:
        return fragments
    return [each.between(launches.get(place, 0), len(each)) for place, each in enumerate(fragments)]


class _Peers:
    """These are the established series. The typical one of each kind is found once."""

    def __init__(self, series: Sequence[Fragment], levels: Sequence[str]) -> None:
        alive = [each for each in series if each.count >= MIN_OBSERVATIONS and not has_ended(each, each.idle)]
        self.series, self.levels = sorted(alive, key=lambda each: str(each.id)), levels
        self.found: dict[object, tuple[TimeSeries, float, float] | None] = {}

    def typical(self, new: Fragment) -> tuple[TimeSeries, float, float] | None:
        """Narrow the peers down by each parent and static value in turn, as far as any remain."""
        names = [*self.levels[:-1], *(name for name in new.static if name not in self.levels)]
        key = new.grid, tuple(new.static[name] for name in names)
        if key not in self.found:
            offsets = {grid: grid.offset_of(new.grid) for grid in {each.grid for each in self.series}}
            peers = [each for each in self.series if (offsets[each.grid] or 0) >= MIN_OBSERVATIONS]
            for name in names:
                peers = [each for each in peers if each.static[name] == new.static[name]] or peers
            self.found[key] = typical(peers) if peers else None
        return self.found[key]
