"""A whole run: Telescope for every series first, then as much search as the time allows, then the files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tspo.errors import InputError
from tspo.evolution.space.pretrained import Network, seeds_for, space_for
from tspo.executors.clock import Clock
from tspo.forecasting.collection import Structure, about
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import Forecaster
from tspo.forecasting.plan import TOO_SHORT
from tspo.models.pretrained import checkpoints_of, model_name
from tspo.pretrained.checkpoint import Checkpoint
from tspo.pretrained.families.base import TORCH
from tspo.pretrained.fetching import obtain
from tspo.progress import Progress
from tspo.run.across import choose_reconciliation, lend_to_short_series, top_nodes
from tspo.run.budget import schedule
from tspo.run.context import SearchSetup, Tally
from tspo.run.explanation import explain_run, seconds_to_explain
from tspo.run.export import export
from tspo.run.holdout import before_the_end, finish_holdout
from tspo.run.pooling import choose_pooled
from tspo.run.pretrained import prepare_networks, why_unused
from tspo.run.resources import Resources, open_resources
from tspo.run.result import RunResult, RunState, collected, make_result
from tspo.run.resuming import Resumed, take_over
from tspo.run.search.search import search_series
from tspo.run.settings import Request
from tspo.run.side_by_side import SeparateSearches, suits_side_by_side
from tspo.run.telescopes import answer_by_telescope, complete_by_telescope, without_answer

# A run names this many of the reasons for which evaluations failed.
SHOWN_FAILURES = 5


def run(request: Request, clock: Clock, progress: Progress) -> RunResult:
    _check(request, clock, progress)
    whole = request.data
    if request.search.holdout:
        request = replace(request, data=before_the_end(request, request.search.holdout))
    chosen, notice = ["pretrained"] if request.search.pretrained.is_auto else [], None
    if request.search.pooled is None:
        pooled, notice = choose_pooled(request, clock)
        request, chosen = request.with_settings(replace(request.search, pooled=pooled)), [*chosen, "pooled"]
    with open_resources(request, whole, chosen, clock, progress) as resources:
        resumed, folder = take_over(request.search, resources), resources.folder
        if notice and len(resources.job.series) > 1 and resumed.settings.pooled == request.search.pooled:
            progress.notice(notice)
        request = request.with_settings(resumed.settings)
        collection = request.data.collection
        structure = Structure(bool(request.search.pooled) and collection.many).of(collection, collection.series)
        state = RunState(dict(collection.failed), progress.notices, structure)
        answer_by_telescope(request, resources, state)
        end = _search(request, resources, resumed, state)
        searched = {index: each.pipeline for index, each in state.answers.items()}
        if request.search.holdout:
            request, cut = replace(request, data=whole), request
            finish_holdout(request, cut, resources, state, end)
        if folder and not _is_behind(resumed, state, clock):
            _explain(request, resources, state, searched, end)
        if request.running.is_command:
            resources.executor.dismiss()
        result = make_result(request, state, "interrupted" if clock.interrupted else "complete", clock, folder)
        if folder and not _is_behind(resumed, state, clock):
            export(result, folder, is_final=True)
        elif folder:
            result.summary["notices"].append(f"The files in {folder} stay those of the earlier, longer search.")
            progress.notice(result.summary["notices"][-1])
        return result


def _check(request: Request, clock: Clock, progress: Progress) -> None:
    """What is wrong with the options is said before a folder is made."""
    collection, settings, choice = request.data.collection, request.search, request.search.pretrained
    for notice in collection.notices if collection.many else collection.series[0].notices:
        progress.notice(notice)
    if not collection.many:
        if settings.metric:
            settings.metric.check(collection.series[0].values)
        request.data.plan(collection.series[0], Ensemble(()), settings.horizon)
    if choice.is_named and not request.running.resume:
        stop = schedule.loading_is_over(clock, is_named=True)
        for name in choice.names:
            obtain(name, None, stop, progress)


def _search(request: Request, resources: Resources, resumed: Resumed, state: RunState) -> float:
    """Search as far as the time allows. It returns the seconds that the result and its files will take."""
    series, clock, progress, settings = resources.job.series, resources.clock, resources.progress, request.search
    took, networks = clock.elapsed, None
    searchable = [index for index in state.answers if len(series[index]) > TOO_SHORT]
    end = schedule.export_seconds(series, bool(resources.folder))
    if searchable and _affords(clock, end, state):
        if resources.folder and not (resumed.earlier_evaluations or without_answer(state) or settings.holdout):
            # From now on the folder holds a forecast, whatever becomes of this process.
            export(
                make_result(request, state, "interrupted", clock, resources.folder), resources.folder, is_final=False
            )
            end += clock.elapsed - took
        is_separate = request.data.collection.many and not settings.pooled
        if is_separate and suits_side_by_side(len(searchable), resources.executor):
            resources.executor.give_to_all(TORCH)
        networks = prepare_networks(settings.pretrained, resources, settings.space.settings.memory_limit)
        end += schedule.CLOSING_SECONDS if networks else 0.0
        suited = replace(
            settings, space=space_for(settings.space, networks), warm_seeds=seeds_for(settings.warm_seeds, networks)
        )
        setup = SearchSetup(suited, networks, resumed.epoch)
        forecasters = [each.pipeline for each in state.answers.values()]
        explaining = seconds_to_explain(forecasters, _telescope_seconds(state), clock, end) if resources.folder else 0.0
        holding_out = schedule.end_keeping(schedule.HOLDOUT_SHARE, clock, end) - end if settings.holdout else 0.0
        _search_all(resources, setup, state, searchable, end + explaining + holding_out, request.data.collection.many)
    if without_answer(state):
        complete_by_telescope(request, resources, state)
        took, searchable = clock.elapsed, [index for index in searchable if index in state.answers]
    state.checkpoints = _taking_part(networks or (), state)
    # The models that could not be loaded have had their notice.
    for name in settings.pretrained.names if networks is None else [each.checkpoint.name for each in networks]:
        is_unused = all(each.name != name for each in state.checkpoints)
        if is_unused and (why := why_unused(name, settings.pretrained.is_named, state.tally, clock, bool(searchable))):
            progress.notice(why)
    left = [series[index].id for index in searchable if state.answers[index].findings is None]
    for notice in _what_was_left(state.tally, left, request.data.collection.many, clock, took):
        progress.notice(notice)
    return end


def _taking_part(networks: Sequence[Network], state: RunState) -> list[Checkpoint]:
    """The pretrained models that were scored or have a weight, the one with most weight first."""
    weights = {each.checkpoint: 0.0 for each in networks if model_name(each.checkpoint.name) in state.tally.completed}
    for answer in state.answers.values():
        ensemble = answer.pipeline.plan.ensemble
        for recipe, weight in zip(ensemble.recipes, ensemble.weights):
            for checkpoint in checkpoints_of(recipe):
                weights[checkpoint] = weights.get(checkpoint, 0.0) + weight
    return sorted(weights, key=lambda each: -weights[each])


def _explain(
    request: Request, resources: Resources, state: RunState, searched: dict[int, Forecaster], end: float
) -> None:
    resources.progress.update("explaining", 1.0)
    pipeline = collected(request, state, [each.pipeline for each in state.answers.values()])
    state.explanation = explain_run(
        pipeline, searched, request.search, resources.job, resources.executor, resources.clock, end
    )


def _telescope_seconds(state: RunState) -> float:
    return float(np.median([*state.telescope_seconds.values()]))


def _search_all(
    resources: Resources, setup: SearchSetup, state: RunState, searchable: list[int], end: float, many: bool
) -> None:
    clock, is_separate = resources.clock, many and not setup.settings.pooled
    closing = (
        schedule.end_keeping(schedule.RECONCILING_SHARE[is_separate], clock, end) if state.structure.hierarchy else end
    )
    tops = [] if is_separate else sorted({*top_nodes(resources, state)} & {*searchable})
    if is_separate:
        lend_to_short_series(resources, state, end)
        SeparateSearches(resources, setup, state, searchable, closing).run()
    else:
        if tops:
            SeparateSearches(
                resources, setup, state, tops, schedule.end_keeping(1 - schedule.TOP_SHARE, clock, end)
            ).run()
        if _affords(clock, closing, state):
            _search_together(resources, setup, state, sorted(state.answers.keys() - {*tops}), closing, many)
    if not without_answer(state):
        choose_reconciliation(resources, state, tops, end)


def _affords(clock: Clock, end: float, state: RunState) -> bool:
    return schedule.affords_search(clock, end, min(state.telescope_seconds.values()))


def _search_together(
    resources: Resources, setup: SearchSetup, state: RunState, indexes: list[int], end: float, many: bool
) -> None:
    """Run one search: that of the only series, or a pooled one."""
    context = resources.context(setup, "pooled" if len(indexes) > 1 else str(indexes[0]), end, resources.progress)
    telescopes = {index: state.answers[index].pipeline for index in indexes}
    try:
        outcome = search_series(context, telescopes, _telescope_seconds(state))
    except InputError as error:
        if not many:
            raise
        resources.progress.notice(f"{about([each.series.id for each in telescopes.values()])}not searched. {error}")
        return
    state.answers |= outcome.answers
    state.generations = max(state.generations, outcome.generations)
    state.tally.add(outcome.tally)
    if outcome.ending:
        resources.progress.notice(outcome.ending)


def _what_was_left(tally: Tally, ids: list[str | None], many: bool, clock: Clock, took: float) -> Iterator[str]:
    """`ids` are those of the series that got no search, and `took` is how long Telescope did."""
    for failure, count in sorted(tally.failures.items(), key=lambda item: (-item[1], item[0]))[:SHOWN_FAILURES]:
        yield f"{count} of {tally.evaluations} evaluations failed with {failure}"
    opening, budget = about(ids) if many else "", clock.budget
    if budget is not None and took > budget:
        yield f"The time budget of {budget:g} s is too short for a search: Telescope alone took {took:.1f} s."
    elif ids and clock.interrupted:
        yield f"{opening}Interrupted before the search had a result, so the answer is Telescope's."
    elif ids and budget is not None:
        yield f"{opening}The time budget of {budget:g} s is too short for a search, so the answer is Telescope's."
    elif ids:
        yield f"{opening}No pipeline could be validated, so the answer is Telescope's."


def _is_behind(resumed: Resumed, state: RunState, clock: Clock) -> bool:
    """Whether the folder's files rest on more search than this run's result."""
    has_searched = any(answer.findings for answer in state.answers.values())
    was_cut_short = clock.interrupted or (clock.budget is not None and not resumed.has_more_time)
    is_less = was_cut_short and state.tally.evaluations < resumed.earlier_evaluations
    return bool(resumed.earlier_evaluations) and (is_less or not has_searched)
