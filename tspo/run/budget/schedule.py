"""How a run divides its budget among its stages. An `end` is the seconds that the clock must still show."""

from collections.abc import Callable, Sequence

import numpy as np

from tspo.executors.base import Executor
from tspo.executors.clock import Clock
from tspo.models.pretrained import SHORTEST_CONTEXT
from tspo.pretrained.families.base import TORCH
from tspo.pretrained.loading import Description
from tspo.report.record import MAX_DETAILS
from tspo.series import TimeSeries

# A search needs at least this long, for its workers must start, and this many times what Telescope took.
MIN_SEARCH_SECONDS = 1.5
MIN_SEARCH_TELESCOPES = 3.0
# With less time than this for each, a short and a long series would not get through their seeds alone. With pretrained
# models they need this many times as much, or those must read shorter contexts.
SECONDS_EACH = {True: 3.0, False: 10.0}
PRETRAINED_IN_SEEDS = 8.0
# A pooled search puts Telescope off if that would take this share of the time.
TELESCOPE_SHARE = 0.1
# A cluster that gives no result for this share of the time, or these seconds, is left to its other users.
PATIENCE_SHARE = 0.1
PATIENCE_SECONDS = 15.0
# Importing torch and a family's library takes this many seconds, or this many times a worker's start if that is more.
LOAD_SECONDS = 7.0
LOAD_IN_STARTS = 2.0
# Before a model's speed can be measured, a patch is taken to need this long for each megabyte of weights.
SECONDS_A_MEGABYTE = 7e-6
# Downloading may take this share of the time left: under `auto`, and when the user has named the models. Loading
# starts only if it should end within the first share. It is then awaited for the second, because giving up would cost
# a new worker, and a model's forecast alone is worth more than what the other pipelines could do in the time left.
LOADING_SHARE = {False: 0.5, True: 0.85}
# A hierarchy keeps this share for choosing how to reconcile, after a pooled search and after separate ones.
RECONCILING_SHARE = {False: 0.08, True: 0.25}
# The searches of its top nodes get this share.
TOP_SHARE = 0.3
# With a holdout, this share is kept for forecasting the held-out steps and for the refit on all values.
HOLDOUT_SHARE = 0.4
# Explaining gets at most this share of the time, and this many times what Telescope took: with inputs, and without.
EXPLAINING = {True: (0.1, 60.0), False: (0.02, 1.0)}
# The result takes these seconds, and these for each series and each million points: without files, and with them.
EXPORT_SECONDS = {False: (0.3, 0.002, 1.0), True: (0.3, 0.0045, 3.0)}
# Each series that has details in the report adds these seconds.
DETAIL_SECONDS = 0.015
# Ending a worker that holds a pretrained model takes a slow machine up to this long.
CLOSING_SECONDS = 0.8


def export_seconds(series: Sequence[TimeSeries], has_files: bool) -> float:
    seconds = float(np.dot(EXPORT_SECONDS[has_files], (1, len(series), sum(map(len, series)) / 1e6)))
    return seconds + (DETAIL_SECONDS * min(len(series) - 1, MAX_DETAILS) if has_files else 0.0)


def explaining_seconds(clock: Clock, end: float, telescope_seconds: float, has_inputs: bool) -> float:
    """`telescope_seconds` is what Telescope took for all the series that are to be explained."""
    share, telescopes = EXPLAINING[has_inputs]
    return max(min(share * (clock.left - end), telescopes * telescope_seconds), 0.0) if clock.budget else 0.0


def end_keeping(share: float, clock: Clock, end: float) -> float:
    """The end that keeps this share of the time that is left before `end`."""
    return end + share * (clock.left - end) if clock.budget else end


def affords_search(clock: Clock, end: float, telescope_seconds: float) -> bool:
    least = max(MIN_SEARCH_SECONDS, MIN_SEARCH_TELESCOPES * telescope_seconds)
    return not clock.interrupted and clock.left - end >= least


def affords_network(model: Description, series: Sequence[TimeSeries], executor: Executor, clock: Clock) -> bool:
    """Whether there is time to load the model, and to forecast each series once from the shortest context."""
    patches = sum(model.traits.patches(min(len(each), SHORTEST_CONTEXT), 1) for each in series)
    seconds = SECONDS_A_MEGABYTE * model.megabytes * patches / executor.room_for(TORCH)
    if not executor.has_loaded(TORCH):
        seconds += max(LOAD_SECONDS, LOAD_IN_STARTS * executor.start_seconds)
    return seconds <= LOADING_SHARE[False] * clock.left


def loading_is_over(clock: Clock, is_named: bool) -> Callable[[], bool]:
    """A function that says when to give up on the models that are downloaded or loaded from now on."""
    end = end_keeping(1 - LOADING_SHARE[is_named], clock, 0.0)
    return lambda: clock.interrupted or clock.left <= end
