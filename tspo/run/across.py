"""What concerns a collection as a whole, however its series were searched: short ones, and adding up."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tspo.combining.distribution import Distribution
from tspo.combining.reconciliation import METHODS
from tspo.evaluation.folds import FEWEST_VALUES, Block, CommonFolds, common_folds
from tspo.evaluation.metrics import mase_scale
from tspo.forecasting.borrowing import borrowed, must_borrow, widened
from tspo.forecasting.finishing import Draft, finish
from tspo.forecasting.forecaster import Forecaster
from tspo.forecasting.plan import TOO_SHORT
from tspo.preparation.panel import Panel
from tspo.preparation.workbench import cycle_of
from tspo.run.resources import Resources
from tspo.run.result import RunState
from tspo.run.search.answer import Answer
from tspo.run.search.work import SeriesWork
from tspo.series.hierarchy import path_of

# A hierarchy's top levels get searches of their own while they have no more nodes than this, nor this share of all.
MAX_TOP_NODES = 16
MAX_TOP_SHARE = 0.25
# The top has few errors to judge by, so another method than the default must have at most this share of its error.
CLEAR_GAIN = 0.95


def top_nodes(resources: Resources, state: RunState) -> list[int]:
    """The top nodes are few and smooth, so what suits the many noisy series below does not suit them."""
    if (hierarchy := state.structure.hierarchy) is None:
        return []
    depths = {index: len(path_of(resources.job.series[index], hierarchy.levels)) for index in state.answers}
    most = min(MAX_TOP_NODES, MAX_TOP_SHARE * len(depths))
    tops = [[index for index in depths if depths[index] <= depth] for depth in range(len(hierarchy.levels))]
    return max((each for each in tops if len(each) <= most), key=len, default=[])


def _work(resources: Resources, state: RunState, end: float) -> SeriesWork:
    clock, plans = resources.clock, {index: each.pipeline.plan for index, each in state.answers.items()}
    return SeriesWork(
        resources.job,
        resources.executor,
        plans,
        lambda: clock.interrupted or clock.left <= end,
        None,
        resources.progress,
    )


def lend_to_short_series(resources: Resources, state: RunState, end: float) -> None:
    """The series that are too short for a search of their own get a global learner in Telescope's place."""
    panel, work = resources.job.panel, _work(resources, state, end)
    if not (
        short := [index for index in state.answers if len(panel[index]) <= TOO_SHORT and must_borrow(panel, index)]
    ):
        return
    lent = borrowed({}, True, work.plans[short[0]].ensemble.recipes[0])
    work.refit({lent.recipes[0]: short}, with_parts=lent.recipes)
    for index, member in work.members[lent.recipes[0]].items():
        plan = replace(
            work.plans[index].with_ensemble(lent), errors=widened(work.plans[index].errors, len(panel[index]))
        )
        state.answers[index] = Answer(forecaster := Forecaster(plan, panel[index], (member,)), forecaster)


def choose_reconciliation(resources: Resources, state: RunState, tops: Sequence[int], end: float) -> None:
    """Choose the method with the lowest mean of the levels' scaled errors, on folds that all nodes share.

    `tops` are the nodes that a pooled search has left out.
    """
    if (hierarchy := state.structure.hierarchy) is None:
        return
    nodes = {index: each.pipeline for index, each in state.answers.items()}
    common = _folds_with(tops, resources.job.panel, sorted(nodes.keys() - {*tops}), nodes[min(nodes)].plan.horizon)
    folds = _fold_forecasts(_work(resources, state, end), nodes, common)
    if not folds or not all(map(any, folds.values())):
        resources.progress.notice(
            f"There were no folds, or no time, to choose how to reconcile; it is by {hierarchy.method}."
        )
        return
    some = next(iter(common.blocks.values()))
    backs = len(resources.job.series[some.series]) - np.array(some.stops)
    drafts, actual = [], []
    for index, node in nodes.items():
        # All nodes end together. One that is too young for the folds is taken to have been forecast exactly.
        values = np.r_[np.zeros(backs[0]), node.series.values]
        actual.append(values[np.add.outer(len(values) - backs, np.arange(common.horizon))])
        members = folds.get(index) or [Distribution(np.nan_to_num(actual[-1]))] * len(node.plan.ensemble.recipes)
        drafts.append(Draft(node.plan, node.series, members, np.maximum(len(node.series) - backs, 1).tolist()))
    scored = [(place, nodes[index].series) for place, index in enumerate(nodes) if index in folds]
    scales = np.array([mase_scale(each.values, cycle_of(each, (), len(each))) for _, each in scored])
    depths, errors = np.array([len(path_of(each, hierarchy.levels)) for _, each in scored]), {}
    for method in METHODS:
        made = finish(drafts, replace(hierarchy, method=method))
        scaled = [np.nanmean(np.abs(made[place].point - actual[place])) for place, _ in scored] / scales
        errors[method] = np.mean([scaled[depths == depth].mean() for depth in np.unique(depths)])
    method = min(METHODS, key=lambda each: errors[each] * (CLEAR_GAIN if each == METHODS[0] else 1))
    state.structure = replace(state.structure, hierarchy=replace(hierarchy, method=method))


def _folds_with(tops: Sequence[int], panel: Panel, others: list[int], horizon: int) -> CommonFolds:
    """The folds of the `others`, which a pooled search has forecast already, and the same dates for the `tops`."""
    common = common_folds(panel, others, horizon)
    if (some := next(iter(common.blocks.values()), None)) is None:
        return common
    stops = {index: [stop + len(panel[index]) - len(panel[some.series]) for stop in some.stops] for index in tops}
    blocks = {index: Block(tuple(each), 0, index) for index, each in stops.items() if each[0] >= FEWEST_VALUES}
    return replace(common, blocks=blocks | common.blocks)


def _fold_forecasts(
    work: SeriesWork, nodes: dict[int, Forecaster], common: CommonFolds
) -> dict[int, Sequence[Distribution | None]]:
    """The members' forecasts of each node on the common folds. They come from its record, if that has those."""
    found: dict[int, Sequence[Distribution | None]] = {}
    wanted = defaultdict(list)
    for index, block in common.blocks.items():
        record = nodes[index].record
        if record and (*record.stops, record.actual.shape[1]) == (*block.stops, common.horizon):
            found[index] = record.members
            continue
        for recipe in nodes[index].plan.ensemble.recipes:
            wanted[recipe].append(index)
    work.validate(wanted, common)
    made = {
        index: [work.folds[each].get(index) for each in nodes[index].plan.ensemble.recipes] for index in common.blocks
    }
    return {**made, **found}
