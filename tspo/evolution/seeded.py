"""DEAP's operators draw from the global generator, which Dask and the user share. This module gives them another."""

import random
from collections.abc import Callable
from types import FunctionType
from typing import Any


def seeded(operator: Any, rng: random.Random) -> Callable[..., Any]:
    """Copy the operator so that it, and the functions of its module that it calls, draw from this generator."""
    names = operator.__globals__ | {"random": rng}
    for name in operator.__code__.co_names:
        if getattr(names.get(name), "__globals__", None) is operator.__globals__:
            names[name] = seeded(names[name], rng)
    return FunctionType(operator.__code__, names, operator.__name__, operator.__defaults__)
