"""DEAP's operators on a generator of our own. They draw from the global one, which Dask and the user share."""

import random
from collections.abc import Callable
from types import FunctionType
from typing import Any


def seeded(operator: Any, rng: random.Random) -> Callable[..., Any]:
    """A copy of the operator in which `random` is this generator, as it is in those of its module that it calls."""
    names = operator.__globals__ | {"random": rng}
    for name in operator.__code__.co_names:
        if getattr(names.get(name), "__globals__", None) is operator.__globals__:
            names[name] = seeded(names[name], rng)
    return FunctionType(operator.__code__, names, operator.__name__, operator.__defaults__)
