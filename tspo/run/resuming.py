"""What a resumed run takes over from the earlier ones."""

import math
from dataclasses import dataclass, replace

from tspo.run.export import SUMMARY
from tspo.run.resources import Resources
from tspo.run.result import SUMMARY_VERSION
from tspo.run.settings import SearchSettings
from tspo.storage.files import read_json
from tspo.storage.folder import stored_identity

DEFAULT_GENERATIONS = 15
# With this many times the budget that made them, the clock's decisions are made anew.
MUCH_MORE_TIME = 2.0
TERMS = "decision/run/terms"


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
    journal.record(TERMS, terms | {"generations": generations or terms["generations"]})
    settings = replace(settings, generations=generations)
    if folder:
        stored = stored_identity(folder)
        pretrained = replace(settings.pretrained, name=stored.get("pretrained"))
        settings = replace(settings, pretrained=pretrained, pooled=bool(stored.get("pooled")))
    earlier = summary.get("evaluations", 0) if summary.get("mode") == "search" else 0
    return Resumed(settings, terms["epoch"], has_more_time, earlier)
