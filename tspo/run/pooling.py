"""Choosing between one search for all series and one for each."""

import numpy as np

from tspo.executors.clock import Clock
from tspo.recipe import Inputs
from tspo.run.budget.schedule import PRETRAINED_IN_SEEDS, SECONDS_EACH
from tspo.run.settings import Request

# From this many series on they are pooled: if they are short, and in any case.
POOLED_FROM = (8, 50)
# A series below this length has too few folds to choose a pipeline by itself.
SHORT = 400


def choose_pooled(request: Request, clock: Clock) -> tuple[bool, str]:
    """The choice, and a notice that explains it. Without a budget it depends on the data alone."""
    collection, running = request.data.collection, request.running
    count, length = len(collection.series), int(np.median([len(each) for each in collection.series]))
    seconds = clock.left * running.jobs / count if running.scheduler is None else np.inf
    needed = SECONDS_EACH[length < SHORT] * (PRETRAINED_IN_SEEDS if request.search.pretrained.names else 1)
    reasons = {
        "they form a hierarchy": bool(collection.levels),
        "they are many": count >= POOLED_FROM[1],
        f"with about {length} values each, they say more together": count >= POOLED_FROM[0] and length < SHORT,
        "the budget is too short for a search of each": count > 2 and seconds < needed,
    }
    is_partial = request.data.events and request.data.with_stretches(Inputs(), collection.series[0]).is_partial
    if not is_partial and (reason := next((text for text, holds in reasons.items() if holds), None)):
        return True, f"One pooled search serves all {count} series, since {reason}. --no-pooled searches each."
    return False, f"Each of the {count} series gets a search of its own. --pooled makes one for all."
