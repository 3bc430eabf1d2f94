"""What is left to forecast with when a modelling library fails to import."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace

from tspo.combining.intervals import ErrorModel
from tspo.errors import TspoWarning
from tspo.executors.base import find_broken
from tspo.executors.broken import Breakage, BrokenLibrary
from tspo.forecasting.calibrating import calibrated
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.plan import Plan
from tspo.pipeline.fitting import classical_libraries
from tspo.pipeline.telescope import TELESCOPE
from tspo.preparation.workbench import Workbench
from tspo.recipe import Recipe, bind

Notify = Callable[[str], None]

OTHER_MEMBERS = "The pipeline goes on with its other members, which share the weight of those that need that library."
NO_MEMBER = "A series whose members all need that library is forecast by Telescope instead."


def warn_once() -> Notify:
    """A function that warns of each text once, however many series it concerns."""
    return functools.cache(lambda text: warnings.warn(text, TspoWarning, stacklevel=2))


def breakage_in(recipe: Recipe) -> Breakage | None:
    """This imports the recipe's libraries, except that of the pretrained model, which reports its own troubles."""
    return find_broken(classical_libraries(recipe))


def salvaged(plan: Plan, bench: Workbench, many: bool, notify: Notify) -> Plan:
    """The plan without the members that cannot be fitted here.

    If none is left, a single series is an error. One of `many` gets Telescope, so that it costs the others nothing.
    """
    broken = {recipe: breakage for recipe in plan.ensemble.recipes if (breakage := breakage_in(recipe))}
    if not broken:
        return plan
    kept = plan.ensemble.restricted(lambda recipe: recipe not in broken)
    if kept is None and not many:
        raise BrokenLibrary(next(iter(broken.values())))
    for breakage in broken.values():
        notify(breakage.notice)
    if kept is not None:
        notify(OTHER_MEMBERS)
        return replace(plan, ensemble=kept)
    notify(NO_MEMBER)
    telescope = bind(TELESCOPE, plan.ensemble.recipes[0].scheme.periods, plan.inputs)
    return calibrated(replace(plan, ensemble=Ensemble((telescope,)), errors=ErrorModel()), bench, {}).plan
