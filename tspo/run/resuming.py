"""What a resumed run takes over from the earlier ones."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from tspo.evolution.space.definition import Seed
from tspo.forecasting import storage
from tspo.models.registry import OwnModels
from tspo.recipe import Recipe
from tspo.run.export import SUMMARY
from tspo.run.resources import Resources
from tspo.run.result import SUMMARY_VERSION
from tspo.run.settings import SearchSettings
from tspo.storage.files import read_json
from tspo.storage.folder import stored_identity
from tspo.storage.pickles import FORMAT_VERSION

DEFAULT_GENERATIONS = 15
# With this many times the budget that made them, the clock's decisions are made anew.
MUCH_MORE_TIME = 2.0
TERMS = "decision/run/terms"
INHERITED = "earlier run"
MAX_STORED_SEEDS = 12


@dataclass(frozen=True)
class Resumed:
    """`settings` are complete. `earlier_evaluations` stand behind the folder's files: 0 if those are Telescope's."""

    settings: SearchSettings
    epoch: int
    has_more_time: bool
    earlier_evaluations: int


def take_over(settings: SearchSettings, resources: Resources) -> Resumed:
    """Without `generations` or a budget, a run goes as far as it was asked to or had come, and 15 at least."""
    folder, journal, budget = resources.folder, resources.journal.section("run"), resources.clock.budget
    summary = read_json(folder / SUMMARY, SUMMARY_VERSION) if folder and (folder / SUMMARY).exists() else {}
    asked = summary.get("settings", {"time_budget": budget})
    # The journal of a released run has no terms, and its summary says the same.
    terms = journal.recall(TERMS) or {"epoch": 0, "budget": asked.get("time_budget"), "generations": None}
    if has_more_time := terms["budget"] is not None and (budget or math.inf) >= MUCH_MORE_TIME * terms["budget"]:
        terms |= {"epoch": terms["epoch"] + 1, "budget": budget}
    generations = settings.generations
    if generations is None and budget is None:
        generations = max(DEFAULT_GENERATIONS, terms["generations"] or 0, summary.get("generations", 0))
    earlier = summary.get("evaluations", 0) if summary.get("mode") == "search" else 0
    if "inherited" not in terms:
        # An earlier release bred in another way, so no replay would come upon its best pipelines again.
        found = (
            stored_seeds(folder, settings.own, INHERITED)
            if folder and earlier and _is_one_search(folder, resources)
            else ()
        )
        terms |= {"inherited": [each.recipe.to_plain() for each in found]}
    inherited = (Seed(INHERITED, Recipe.from_plain(each)) for each in terms["inherited"])
    journal.record(TERMS, terms | {"generations": generations or terms["generations"]})
    settings = replace(settings, generations=generations, warm_seeds=(*settings.warm_seeds, *inherited))
    if folder:
        stored = stored_identity(folder)
        names = stored.get("pretrained") or []
        pretrained = replace(settings.pretrained, names=(names,) if isinstance(names, str) else tuple(names))
        settings = replace(settings, pretrained=pretrained, pooled=bool(stored.get("pooled")))
    return Resumed(settings, terms["epoch"], has_more_time, earlier)


def _is_one_search(folder: Path, resources: Resources) -> bool:
    return len(resources.job.series) == 1 or bool(stored_identity(folder).get("pooled"))


def stored_seeds(folder: Path, own: OwnModels, name: str) -> tuple[Seed, ...]:
    """The winner and the members of a run's ensemble, without a weight."""
    recipes = []
    for path in filter(Path.is_file, (folder / "winner.json", folder / "pipeline.json")):
        plans = storage.recipes_from_plain(read_json(path, FORMAT_VERSION), own, path).plans
        recipes += [recipe for plan in plans.values() for recipe in plan.ensemble.recipes]
    return tuple(Seed(name, recipe) for recipe in list(dict.fromkeys(recipes))[:MAX_STORED_SEEDS])
