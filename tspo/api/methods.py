"""The methods by name. A method is a function from a series' past to what should be fitted to it."""

from collections.abc import Callable, Mapping

from tspo.errors import InputError
from tspo.pipeline.ensemble import Ensemble
from tspo.pipeline.preparation import Workbench
from tspo.pipeline.recipe import Individual, Recipe, Scheme
from tspo.pipeline.telescope import SEASONAL_NAIVE, TELESCOPE, TELESCOPE_PAPER

# It gets the workbench, the first position that it may not see, the horizon, and where to say what the user must know.
Method = Callable[[Workbench, int, int, Callable[[str], None]], Ensemble]


def _always(recipe: Recipe) -> Method:
    return lambda bench, stop, horizon, notify: Ensemble((recipe,))


METHODS: Mapping[str, Method] = {
    "telescope": _always(TELESCOPE),
    "telescope-paper": _always(TELESCOPE_PAPER),
    "naive": _always(Recipe(Scheme(), (Individual("naive"),))),
    "snaive": _always(SEASONAL_NAIVE),
}


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. The methods are {', '.join(METHODS)}.")
    return METHODS[name]
