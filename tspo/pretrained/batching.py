"""What is asked of the model, and which questions share a call."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats

PATCH = 16
# The time a patch takes has stopped falling well before this, while memory goes on rising.
MAX_PATCHES = 1536
# Attention across a batch grows with the square of its series, even where it is masked.
MAX_SERIES = 128
# Padding costs as much as data, so a query joins only a batch that it fills to this share.
MIN_FILL = 0.75


@dataclass(frozen=True)
class Query:
    """Each of `past` is as long as `target`; each of `known` is longer by the horizon."""

    target: Floats
    past: tuple[Floats, ...] = ()
    known: tuple[Floats, ...] = ()


def trimmed(query: Query, horizon: int, context: int, takes_covariates: bool) -> Query:
    """The part of the query that the model reads."""
    if not takes_covariates:
        return Query(query.target[-context:])
    past = tuple(values[-context:] for values in query.past)
    return Query(query.target[-context:], past, tuple(values[-context - horizon :] for values in query.known))


def padded(queries: Sequence[Query], horizon: int) -> list[Query]:
    """With as many covariates each, as one call needs. Those that are added are zero."""
    past, known = (max(len(getattr(each, kind)) for each in queries) for kind in ("past", "known"))
    return [
        Query(
            each.target,
            each.past + (np.zeros(len(each.target)),) * (past - len(each.past)),
            each.known + (np.zeros(len(each.target) + horizon),) * (known - len(each.known)),
        )
        for each in queries
    ]


def batches(queries: Sequence[Query], horizon: int, copies: int = 1) -> list[list[int]]:
    """The queries' positions, grouped by their shapes alone. The model runs `copies` of each series."""
    schemas = [(len(query.past), len(query.known)) for query in queries]
    patches = [math.ceil(len(query.target) / PATCH) + math.ceil(horizon / PATCH) for query in queries]
    groups: list[list[int]] = []

    def fits(at: int, group: list[int]) -> bool:
        longest, series = patches[group[0]], (len(group) + 1) * (1 + sum(schemas[at])) * copies
        alike = schemas[at] == schemas[group[0]] and patches[at] >= MIN_FILL * longest
        return alike and series <= MAX_SERIES and series * longest <= MAX_PATCHES

    for at in sorted(range(len(queries)), key=lambda at: (schemas[at], -patches[at])):
        if groups and fits(at, groups[-1]):
            groups[-1].append(at)
        else:
            groups.append([at])
    return groups
