"""This module decides which queries share a call of a model."""

from collections.abc import Sequence

from tspo.pretrained.families.base import Query, Traits

# The time that a patch takes has stopped falling well before this many, while memory goes on rising.
MAX_PATCHES = 1536
# A query of this many patches gains little from a batch. Alone, its forecast can be found again in the cache.
ALONE_FROM = 60
# Attention across a batch grows with the square of its series, even where it is masked.
MAX_SERIES = 128
# Padding costs as much as data, so a query joins only a batch that it fills to this share.
MIN_FILL = 0.75


def trimmed(query: Query, horizon: int, traits: Traits) -> Query:
    """Return the part of the query that the model reads."""
    context = traits.context
    if not traits.takes_covariates:
        return Query(query.target[-context:])
    past = tuple(values[-context:] for values in query.past)
    return Query(query.target[-context:], past, tuple(values[-context - horizon :] for values in query.known))


def batches(queries: Sequence[Query], horizon: int, traits: Traits) -> list[list[int]]:
    """Group the queries' positions into batches. Only their shapes decide the groups, never their values."""
    schemas = [(len(query.past), len(query.known)) for query in queries]
    patches = [traits.patches(len(query.target), horizon) for query in queries]
    groups: list[list[int]] = []

    def fits(at: int, group: list[int]) -> bool:
        longest, rows = patches[group[0]], 1 + sum(schemas[at])
        series = (len(group) + 1) * rows
        is_alike = schemas[at] == schemas[group[0]] and patches[at] >= MIN_FILL * longest
        return is_alike and rows * longest < ALONE_FROM and series <= MAX_SERIES and series * longest <= MAX_PATCHES

    for at in sorted(range(len(queries)), key=lambda at: (schemas[at], -patches[at])):
        if groups and fits(at, groups[-1]):
            groups[-1].append(at)
        else:
            groups.append([at])
    return groups
