"""The series of one table may have static values, or form a hierarchy."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.covariates import Kinds, read_covariate
from tspo.reading.ids import id_key
from tspo.reading.options import ReadOptions
from tspo.reading.table import Column, Table, listed, quoted
from tspo.reading.tables.roles import Roles
from tspo.reading.words import TOTAL
from tspo.series.hierarchy import TOP, parents_of, path_of, with_totals
from tspo.series.timeseries import Collection, TimeSeries
from tspo.series.zones import Ints

Static = dict[str, str | float | None]
EVERYTHING = frozenset(("all", "alle", "(all)", "tous", "todos", "overall", "*"))
# A total may differ from the sum of its parts by this share, because each was rounded on its own.
ROUNDING = 1e-3


def static_values(table: Table, columns: Sequence[Column], rows: Mapping[str, Ints], kinds: Kinds) -> dict[str, Static]:
    """Find each series' value of each static column. Empty cells are ignored, so a value may be given once."""
    found: dict[str, Static] = {id_: {} for id_ in rows}
    for column in columns:
        variable = read_covariate(table, column, [], kinds.get(column.name))
        values = np.where(column.text == "", np.nan, variable.values)
        for id_, own in rows.items():
            known = own[np.isfinite(values[own])]
            if len(other := known[values[known] != values[known[:1]]]):
                cells = column.text[[known[0], other[0]]]
                raise InputError(
                    f"The static column {table.label(column)} varies within the series {quoted(id_)}: it is "
                    f"{quoted(cells[0])} in row {table.rows[known[0]]} and {quoted(cells[1])} in row "
                    f"{table.rows[other[0]]}. Correct it, or give it with --covariates."
                )
            value = float(values[known[0]]) if len(known) else None
            found[id_][variable.name] = str(column.text[known[0]]) if len(known) and variable.categories else value
    return found


def level_values(table: Table, roles: Roles, options: ReadOptions, rows: Mapping[str, Ints]) -> dict[str, Static]:
    """Find each series' name on each level of the hierarchy."""
    if len(roles.values) > 1:
        raise InputError("--hierarchy adds up one kind of value. Name one --value-column.")
    if table.id:
        given = options.hierarchy
        names = given.split(",") if isinstance(given, str) else given if isinstance(given, Sequence) else [given]
        levels, paths = list(map(str, names)), {id_: [tuple(id_.split("/"))] for id_ in rows}
    else:
        levels, cells = [each.name or table.label(each) for each in roles.ids], [each.text for each in roles.ids]
        firsts = np.zeros(len(table.rows), dtype=bool)
        firsts[pd.DataFrame(dict(enumerate(cells))).drop_duplicates().index] = True
        paths = {id_: [tuple(each[row] for each in cells) for row in own[firsts[own]]] for id_, own in rows.items()}
    for id_, (path, *others) in paths.items():
        if other := next((each for each in others if list(map(id_key, each)) != list(map(id_key, path))), None):
            raise _ambiguous(id_, path, other)
        if len(path) > len(levels):
            raise InputError(f"The id {quoted(id_)} has more parts than --hierarchy has levels. Take the / out of it.")
        names_a_total = any(not each or TOTAL.fullmatch(each) or each.lower() in EVERYTHING for each in path)
        if len(path) < len(levels) or names_a_total:
            raise _total_among_rows(f"{quoted(id_)}, from row {table.rows[rows[id_][0]]},")
    return {id_: dict(zip(levels, each[0])) for id_, each in paths.items()}


def as_hierarchy(collection: Collection, levels: tuple[str, ...]) -> Collection:
    _require_one_parent(collection.series, levels)
    nodes, seen = with_totals(collection.series, levels), dict[str | None, tuple[str, ...]]()
    for node in nodes:
        if seen.setdefault(node.id, path := path_of(node, levels)) != path:
            raise _ambiguous(node.id or TOP, seen[node.id], path)
    notices = [*collection.notices, *_equal_to_their_siblings(nodes, levels)]
    if collection.failed:
        notices.append(f"The totals leave out {len(collection.failed)} series that could not be read.")
    return replace(collection, series=nodes, levels=levels, notices=tuple(notices))


def _spans(series: Sequence[TimeSeries]) -> np.ndarray:
    """Return each series' start and end on the grid of the first, or NaN if it does not line up with that."""
    offsets = {grid: series[0].grid.offset_of(grid) for grid in dict.fromkeys(each.grid for each in series)}
    starts = np.array([offsets[each.grid] for each in series], dtype=float)
    return starts[:, None] + [(each.lent, len(each) - each.idle) for each in series]


def _require_one_parent(leaves: Sequence[TimeSeries], levels: tuple[str, ...]) -> None:
    """Refuse a name that passes from one parent to another: it may be one series that moved, or two."""
    spans = _spans(leaves)
    for depth in range(1, len(levels)):
        lives: dict[str, dict[tuple[str, ...], list[int]]] = defaultdict(lambda: defaultdict(list))
        for place, leaf in enumerate(leaves):
            path = path_of(leaf, levels)
            lives[path[depth]][path[:depth]].append(place)
        # Where most names recur, as products do in shops, the levels cross, and nothing has moved.
        if 2 * sum(len(each) > 1 for each in lives.values()) > len(lives):
            continue
        for name, parents in lives.items():
            order = sorted((spans[own, 0].min(), spans[own, 1].max(), parent) for parent, own in parents.items())
            if len(order) > 1 and order[0][1] <= order[1][0]:
                raise InputError(
                    f"{quoted(name)} lies under {quoted('/'.join(order[0][2]))} at first and under "
                    f"{quoted('/'.join(order[1][2]))} later, so it has two parents. Give all its rows one, or, if "
                    "these are two series, a name each."
                )


def _equal_to_their_siblings(nodes: Sequence[TimeSeries], levels: tuple[str, ...]) -> list[str]:
    parents, suspects = parents_of(nodes, levels).tolist(), []
    children = Counter(parent for parent, node in zip(parents, nodes) if np.nansum(np.abs(node.values)))
    for node, parent in zip(nodes[1:], parents[1:]):
        total = nodes[parent].values[-len(node) :]
        if children[parent] > 2 and total.any() and np.allclose(2 * node.own_values, total, ROUNDING, 0):
            *above, name = path_of(node, levels)
            if name in above or TOTAL.search(name) or name.lower().split()[0] in EVERYTHING:
                raise _total_among_rows(quoted(node.id or ""))
            suspects.append(quoted(node.id or ""))
    notice = f"{listed(suspects)}: equal to the sum of its siblings. If that is their total, remove its rows."
    return [notice] if suspects else []


def _ambiguous(id_: str, one: Sequence[str], other: Sequence[str]) -> InputError:
    return InputError(
        f"The path {quoted(id_)} is ambiguous: it stands for {' > '.join(map(quoted, one))} and for "
        f"{' > '.join(map(quoted, other))}. Take the / out of those names."
    )


def _total_among_rows(which: str) -> InputError:
    return InputError(
        f"The series {which} seems to be a total, and would be counted twice. Remove the totals' rows: --hierarchy "
        "makes its own. If it is none, give it a name on every level that does not say so."
    )
