"""Drawing and varying constructed features, by DEAP's typed genetic programming."""

import random
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from deap import gp

from tspo.evolution.features.vocabulary import Vocabulary
from tspo.evolution.seeded import seeded
from tspo.features.constructed.grammar import PARTS, Kind, depth_of, parse, text_of, tidied

# Each part is drawn this often, relative to the others of its kind. The plain signals count as one part.
CHANCES: dict[Kind, dict[str, float]] = {
    Kind.SIGNAL: {
        "": 6,
        "shift": 2,
        "window": 0.5,
        "decay": 0.5,
        "since": 0.7,
        "until": 0.7,
        "minus": 0.1,
        "times": 0.2,
    },
    Kind.STEPS: {"same": 5, "both": 5, "nonzero": 1, "all": 0.3},
    Kind.LEVEL: {"mean": 5, "median": 2, "percentile": 0.5, "scaled": 2},
    Kind.FACTOR: {"lift": 5, "course": 1.5, "shared_course": 1.5, "shared_level": 0.5, "ratio": 2},
    Kind.OTHER: {"surprise": 3, "series": 1},
}
ROOTS = {Kind.LEVEL: 5, Kind.FACTOR: 4, Kind.SIGNAL: 3, Kind.OTHER: 0.7}
# A drawn tree turns to its simplest parts below this many levels, and no bred one has more than the second number.
DRAWN_DEPTH = 3
MAX_DEPTH = 5
SIMPLEST = {Kind.SIGNAL: "", Kind.STEPS: "same", Kind.LEVEL: "mean", Kind.FACTOR: "lift"}


class Trees:
    """`primitives` and `terminals` hold the nodes of each kind, as DEAP's operators expect of a primitive set."""

    def __init__(self, vocabulary: Vocabulary, rng: random.Random) -> None:
        self._vocabulary, self._rng, self._signals = vocabulary, rng, vocabulary.signals()
        self.terminals: dict[Kind, list[Any]] = defaultdict(list)
        self.primitives: dict[Kind, list[Any]] = defaultdict(list)
        for kind, values in vocabulary.constants.items():
            self.terminals[kind] = [gp.Terminal(each, False, kind) for each in values]
        for name in filter(self._is_possible, PARTS):
            node = _node(name)
            (self.primitives if node.arity else self.terminals)[node.ret].append(node)

    def drawn(self, kind: Kind | None = None) -> str:
        roots = {each: chance for each, chance in ROOTS.items() if self._choices(each)}
        kind = self._rng.choices([*roots], [*roots.values()])[0] if kind is None else kind
        return text_of(tidied(self._grown(kind, 1)))

    def mutated(self, feature: str) -> str:
        """Grow one branch anew, swap one node for another that fits, or shorten the tree."""
        tree, choice = _tree(parse(feature)), self._rng.random()
        if choice < 0.45:
            grow = lambda pset, type_: _tree(self._grown(type_, DRAWN_DEPTH - 1), type_)  # noqa: E731
            seeded(gp.mutUniform, self._rng)(tree, grow, self)
        elif choice < 0.9:
            seeded(gp.mutNodeReplacement, self._rng)(tree, self)
        else:
            seeded(gp.mutShrink, self._rng)(tree)
        return _text(tree) or feature

    def crossed(self, first: str, second: str) -> str:
        """Put a branch of the second feature in place of one of the first."""
        return _text(seeded(gp.cxOnePoint, self._rng)(_tree(parse(first)), _tree(parse(second)))[0]) or first

    def _is_possible(self, name: str) -> bool:
        if name.startswith(("shared", "series")) and not self._vocabulary.has_peers:
            return False
        kinds = PARTS[name].takes
        has_constants = all(self._vocabulary.constants[each] for each in kinds if each > Kind.OTHER)
        return has_constants and bool(self._signals or Kind.SIGNAL not in kinds)

    def _choices(self, kind: Kind) -> dict[str, float]:
        found = CHANCES[kind].items()
        return {name: chance for name, chance in found if (self._is_possible(name) if name else self._signals)}

    def _grown(self, kind: Kind, depth: int) -> Any:
        if kind > Kind.OTHER:
            return self._rng.choice(self._vocabulary.constants[kind])
        if not (choices := self._choices(kind)):
            return ("step",)
        name = self._rng.choices([*choices], [*choices.values()])[0]
        if depth > DRAWN_DEPTH or (depth == DRAWN_DEPTH and kind != Kind.SIGNAL):
            name = SIMPLEST[kind] if SIMPLEST.get(kind) in choices else "nonzero" if kind == Kind.STEPS else name
        if not name:
            # A covariate is worth more than a calendar field, and so is a place in the season.
            favoured = [each for each in self._signals if each[0] != "calendar" or each in self._vocabulary.places]
            return self._rng.choice(self._signals + 2 * favoured)
        return (name, *(self._grown(each, depth + (name != "same")) for each in PARTS[name].takes))


def _node(name: str) -> Any:
    part = PARTS[name]
    return gp.Primitive(name, list(part.takes), part.gives) if part.takes else gp.Terminal((name,), False, part.gives)


def _tree(given: Any, kind: Kind = Kind.OTHER) -> Any:
    if not isinstance(given, tuple):
        return gp.PrimitiveTree([gp.Terminal(given, False, kind)])
    branches = map(_tree, given[1:], PARTS[given[0]].takes)
    return gp.PrimitiveTree([_node(given[0]), *(node for each in branches for node in each)])


def _expression(nodes: Iterator[Any]) -> Any:
    node = next(nodes)
    return (node.name, *[_expression(nodes) for _ in range(node.arity)]) if node.arity else node.value


def _text(tree: Any) -> str | None:
    expression = tidied(_expression(iter(tree)))
    return text_of(expression) if depth_of(expression) <= MAX_DEPTH else None
