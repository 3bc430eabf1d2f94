"""Getting the pretrained models ready for a search, as far as its budget and the memory allow."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict

from tspo.errors import InputError
from tspo.evaluation.tasks import LoadNetwork
from tspo.evolution.space.pretrained import Network
from tspo.executors.base import Executor
from tspo.executors.clock import Clock
from tspo.executors.processes import free_megabytes
from tspo.models.pretrained import model_name
from tspo.pretrained.checkpoint import INSTALL, Checkpoint, Unavailable
from tspo.pretrained.choice import PretrainedChoice
from tspo.pretrained.families.base import TORCH
from tspo.pretrained.fetching import obtain
from tspo.pretrained.loading import Description, describe
from tspo.run.budget.schedule import affords_network, loading_is_over
from tspo.run.context import Tally
from tspo.run.resources import Resources

# Besides the weights, which the workers share, each needs this many megabytes for the libraries and a batch.
WORKER_MEGABYTES = 900
DECISION = "decision/pretrained"
ADVICE = f"Pretrained models would make this search more accurate, and they are not installed. {INSTALL}"


def too_little_time(name: str, clock: Clock) -> Unavailable:
    return Unavailable(f"The time budget of {clock.budget:g} s is too short for {name}. Raise --time-budget.")


def going_on_without(name: str, reason: Unavailable) -> str:
    return f"The search goes on without {name}. {reason}"


def prepare_networks(choice: PretrainedChoice, resources: Resources, worker_limit: float) -> tuple[Network, ...]:
    """The models, downloaded and loaded by the workers, each of which may hold `worker_limit` megabytes.

    A model that the user has named, or that a resumed run had, is needed: it is an error if it cannot be had.
    """
    clock, progress, journal = resources.clock, resources.progress, resources.journal.section("pretrained")
    earlier = journal.recall(DECISION) or []
    # The journal of a run with room for only one model holds that one, and no list.
    revisions = {each["name"]: each["revision"] for each in ([earlier] if isinstance(earlier, dict) else earlier)}
    stop, ready = loading_is_over(clock, choice.is_named or bool(revisions)), list[Network]()
    stop_loading = loading_is_over(clock, is_named=True)
    for name in choice.names:
        is_needed = choice.is_named or name in revisions
        with _notice_unless(is_needed, name, resources):
            checkpoint = obtain(name, revisions.get(name), stop, progress)
            if not is_needed:
                if not affords_network(describe(checkpoint), resources.job.series, resources.executor, clock):
                    raise too_little_time(checkpoint.name, clock)
                _require_memory(checkpoint, ready, resources.executor, worker_limit)
            progress.update(f"loading {name}", 0.0)
            if (seconds := _load(checkpoint, resources.executor, stop_loading)) is None:
                raise too_little_time(name, clock) if clock.budget else Unavailable("It was interrupted.")
            ready.append(Network(checkpoint, describe(checkpoint).traits, seconds))
    if len(ready) > len(revisions):
        journal.record(DECISION, [asdict(each.checkpoint) for each in ready])
    return tuple(ready)


@contextlib.contextmanager
def _notice_unless(is_needed: bool, name: str, resources: Resources) -> Iterator[None]:
    try:
        yield
    except Unavailable as error:
        if resources.clock.interrupted:
            return
        if is_needed:
            raise
        resources.progress.notice(going_on_without(name, error))


def _require_memory(checkpoint: Checkpoint, ready: Sequence[Network], executor: Executor, worker_limit: float) -> None:
    models: list[Description] = [describe(each) for each in (checkpoint, *(it.checkpoint for it in ready))]
    weights = sum(each.megabytes for each in models)
    if executor.has_workers and weights + WORKER_MEGABYTES > worker_limit:
        raise Unavailable(f"A worker may hold {worker_limit:.0f} MB. Raise search.memory_limit in the search space.")
    # Weights that are mapped from their files still count as free, and loaded libraries do not.
    needed = weights + (0 if executor.has_loaded(TORCH) else WORKER_MEGABYTES * executor.room_for(TORCH))
    if executor.is_local and (free := free_megabytes()) < needed:
        raise Unavailable(f"That takes {needed:.0f} MB of memory, and {free:.0f} are free. Free some, or lower --jobs.")


def _load(checkpoint: Checkpoint, executor: Executor, stop: Callable[[], bool]) -> float | None:
    """The seconds for a patch, or None if no worker was ready in time."""
    speeds = []
    for _, outcome in executor.run([LoadNetwork(checkpoint)] * executor.room_for(TORCH), stop):
        if outcome.is_input_error:
            raise InputError(outcome.error)
        if outcome.error is not None:
            raise Unavailable(f"A worker cannot load {checkpoint.name}: {outcome.error}. {INSTALL}")
        if isinstance(outcome.value, str):
            raise Unavailable(outcome.value)
        speeds.append(outcome.value)
    return max(speeds, default=None)


def why_unused(name: str, is_named: bool, tally: Tally, clock: Clock, was_searchable: bool) -> str | None:
    """A notice for a model that had no part in the run. It is an error if a named one lacked the time."""
    if clock.interrupted:
        return None
    if not was_searchable:
        return f"No series is long enough for a search, so {name} was not used." if is_named else None
    if clock.budget and (model_name(name) in tally.skipped or not tally.completed):
        if is_named:
            raise too_little_time(name, clock)
        return going_on_without(name, too_little_time(name, clock)) if tally.completed else None
    return f"No pipeline with {name} suits the series, so it was not used."
