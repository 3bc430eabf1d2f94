"""Getting the pretrained model ready for a search."""

from collections.abc import Callable
from dataclasses import asdict

from tspo.errors import InputError
from tspo.evaluation.tasks import LoadNetwork
from tspo.evolution.space.pretrained import Network
from tspo.executors.base import Executor
from tspo.executors.clock import Clock
from tspo.pipeline.models.pretrained import NAME, PATCH
from tspo.pretrained import network
from tspo.pretrained.checkpoint import INSTALL, Checkpoint, Unavailable, traits_of
from tspo.pretrained.choice import PretrainedChoice
from tspo.pretrained.fetching import obtain
from tspo.run.resources import Resources
from tspo.run.search.context import Tally

# What a process needs to import the libraries and map the weights.
LOAD_SECONDS = 7.0
# What a usual core takes for one patch, before that can be measured.
PATCH_SECONDS = 0.003
SHORT_CONTEXT = 512
# Downloading and loading may take this share of the time left: unasked for, and when the user has named the model.
SHARE_OF_LEFT = {False: 0.5, True: 0.85}
DECISION = "decision/pretrained"
GOES_ON = "The search goes on without a pretrained model."
ADVICE = f"A pretrained model would make this search more accurate, and it is not installed. {INSTALL}"


def time_is_up(clock: Clock, is_named: bool) -> Callable[[], bool]:
    """What says when to give up on a model that is being downloaded or loaded from now on."""
    kept = 0.0 if clock.budget is None else (1 - SHARE_OF_LEFT[is_named]) * clock.left
    return lambda: clock.interrupted or clock.left <= kept


def too_little_time(name: str, clock: Clock) -> Unavailable:
    return Unavailable(f"The time budget of {clock.budget:g} s is too short for {name}. Raise --time-budget.")


def prepare_network(choice: PretrainedChoice, resources: Resources) -> Network | None:
    """The model, downloaded and loaded by the workers. A resumed run gets the revision that it had, or an error."""
    if choice.name is None:
        return None
    executor, clock, progress = resources.executor, resources.clock, resources.progress
    journal = resources.journal.section("pretrained")
    earlier = journal.recall(DECISION)
    is_needed = choice.is_named or earlier is not None
    stop = time_is_up(clock, is_needed)
    try:
        checkpoint = obtain(choice.name, earlier and earlier["revision"], stop, progress)
        if not is_needed and SHARE_OF_LEFT[False] * clock.left < _least_seconds(resources):
            raise too_little_time(choice.name, clock)
        progress.update(f"loading {choice.name}", 0.0)
        seconds = _load(checkpoint, executor, stop)
        if seconds is None:
            raise too_little_time(choice.name, clock) if clock.budget else Unavailable("It was interrupted.")
        ready = Network(checkpoint, traits_of(checkpoint), seconds)
    except Unavailable as error:
        if is_needed and not clock.interrupted:
            raise
        if not clock.interrupted:
            progress.notice(f"{GOES_ON} {error}")
        return None
    journal.decide(DECISION, asdict(checkpoint))
    return ready


def _least_seconds(resources: Resources) -> float:
    """To load it, and to forecast each of many series once from a short context."""
    series, executor = resources.job.series, resources.executor
    patches = sum(min(len(each), SHORT_CONTEXT) / PATCH + 2 for each in series) * (len(series) > 1)
    loading = 0.0 if executor.has_loaded(network.MODULE) else LOAD_SECONDS
    return loading + PATCH_SECONDS * patches / executor.room_for(network.MODULE)


def why_unused(
    choice: PretrainedChoice, ready: Network | None, tally: Tally, clock: Clock, was_searchable: bool
) -> str | None:
    """A notice for a run in which the model had no part, unless one was given. A named one must have had the time."""
    if choice.name is None or clock.interrupted:
        return None
    if not was_searchable:
        return f"No series is long enough for a search, so {choice.name} was not used." if choice.is_named else None
    if clock.budget and (NAME in tally.skipped or not tally.completed):
        if choice.is_named:
            raise too_little_time(choice.name, clock)
        return f"{GOES_ON} {too_little_time(choice.name, clock)}" if tally.completed else None
    return None if ready is None else f"No pipeline with {choice.name} suits the series, so it was not used."


def _load(checkpoint: Checkpoint, executor: Executor, stop: Callable[[], bool]) -> float | None:
    """The seconds for a patch, or None if no worker was ready in time."""
    speeds = []
    for _, outcome in executor.run([LoadNetwork(checkpoint)] * executor.room_for(network.MODULE), stop):
        if outcome.is_input_error:
            raise InputError(outcome.error)
        if outcome.error is not None:
            raise Unavailable(f"A worker cannot load {checkpoint.name}: {outcome.error}. {INSTALL}")
        if isinstance(outcome.value, str):
            raise Unavailable(outcome.value)
        speeds.append(outcome.value)
    return max(speeds, default=None)
