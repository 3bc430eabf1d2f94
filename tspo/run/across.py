"""What concerns a collection as a whole, however its series were searched: short ones, and adding up."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.distribution import Distribution
from tspo.combining.reconciliation import METHODS
from tspo.evaluation.folds import FEWEST_VALUES, Block, CommonFolds, common_folds
from tspo.evaluation.metrics import mase_scale
from tspo.forecasting.borrowing import borrowed, must_borrow
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import TOO_SHORT, Forecaster, truth
from tspo.forecasting.reconciling import reconciled_points
from tspo.preparation.panel import Panel
from tspo.preparation.workbench import cycle_of
from tspo.run.resources import Resources
from tspo.run.result import RunState
from tspo.run.search.answer import Answer
from tspo.run.search.pooled_work import PooledWork, for_plan
from tspo.series.hierarchy import path_of

# A hierarchy's top levels get searches of their own while they have no more nodes than this, nor this share of all.
MAX_TOP_NODES = 16
MAX_TOP_SHARE = 0.25
# The top has few errors to judge by, so another method than the default must have at most this share of its error.
CLEAR_GAIN = 0.95


def top_nodes(resources: Resources, state: RunState) -> list[int]:
    """They are few and smooth, so what suits the many noisy series below does not suit them."""
    if (hierarchy := state.structure.hierarchy) is None:
        return []
    depths = {index: len(path_of(resources.job.series[index], hierarchy.levels)) for index in state.answers}
    most = min(MAX_TOP_NODES, MAX_TOP_SHARE * len(depths))
    tops = [[index for index in depths if depths[index] <= depth] for depth in range(len(hierarchy.levels))]
    return max((each for each in tops if len(each) <= most), key=len, default=[])


def _work(resources: Resources, state: RunState, end: float) -> PooledWork:
    clock, plans = resources.clock, {index: each.pipeline.plan for index, each in state.answers.items()}
    return PooledWork(
        resources.job,
        resources.executor,
        plans,
        lambda: clock.interrupted or clock.left <= end,
        None,
        resources.progress,
    )


def lend_to_short_series(resources: Resources, state: RunState, end: float) -> None:
    """Those too short for a search of their own get a global learner in Telescope's place."""
    panel = resources.job.panel
    short = [index for index in state.answers if len(panel[index]) <= TOO_SHORT and must_borrow(panel, index)]
    if not short:
        return
    work, recipe = (
        _work(resources, state, end),
        borrowed({}, True, state.answers[short[0]].pipeline.plan.ensemble.recipes[0]).recipes[0],
    )
    work.refit({recipe: short}, with_parts=[recipe])
    for index, member in work.members[recipe].items():
        plan = state.answers[index].pipeline.plan
        forecaster = Forecaster(replace(plan, ensemble=Ensemble((for_plan(recipe, plan),))), panel[index], (member,))
        state.answers[index] = Answer(forecaster, forecaster)


def choose_reconciliation(resources: Resources, state: RunState, tops: Sequence[int], end: float) -> None:
    """The method with the lowest mean of the levels' scaled errors, on folds that all nodes share.

    `tops` are the nodes that a pooled search has left out.
    """
    if (hierarchy := state.structure.hierarchy) is None:
        return
    nodes = [each.pipeline for each in state.answers.values()]
    common = _folds_with(tops, resources.job.panel, sorted(state.answers.keys() - {*tops}), nodes[0].plan.horizon)
    folds = _fold_forecasts(resources, state, common, end)
    if not folds or folds.keys() != common.blocks.keys():
        resources.progress.notice(
            f"There were no folds, or no time, to choose how to reconcile; it is by {hierarchy.method}."
        )
        return
    # All nodes end together. One that is too young for the folds is taken to have been forecast exactly.
    some = next(iter(common.blocks.values()))
    backs = len(resources.job.series[some.series]) - np.array(some.stops)
    padded = [np.r_[np.zeros(backs[0]), each.series.values] for each in nodes]
    actual = np.array([truth(values, len(values) - backs, common.horizon) for values in padded])
    points = np.array([folds.get(index, np.nan_to_num(own)) for index, own in zip(state.answers, actual)])
    scales = [mase_scale(each.series.values, cycle_of(each.series, (), len(each.series))) for each in nodes]
    depths = np.array([len(path_of(each.series, hierarchy.levels)) for each in nodes])
    is_scored, errors = np.array([index in folds for index in state.answers]), {}
    for method in METHODS:
        made = reconciled_points(nodes, list(map(Distribution, points)), replace(hierarchy, method=method))
        scaled = (
            np.nanmean(np.abs(made.reshape(actual.shape) - actual)[is_scored], axis=(1, 2))
            / np.array(scales)[is_scored]
        )
        errors[method] = np.mean([scaled[depths[is_scored] == depth].mean() for depth in np.unique(depths[is_scored])])
    method = min(METHODS, key=lambda each: errors[each] * (CLEAR_GAIN if each == METHODS[0] else 1))
    state.structure = replace(state.structure, hierarchy=replace(hierarchy, method=method))


def _folds_with(tops: Sequence[int], panel: Panel, others: list[int], horizon: int) -> CommonFolds:
    """Those of the `others`, whose forecasts a pooled search has made already, and the same dates for the `tops`."""
    common = common_folds(panel, others, horizon)
    if (some := next(iter(common.blocks.values()), None)) is None:
        return common
    stops = {index: [stop + len(panel[index]) - len(panel[some.series]) for stop in some.stops] for index in tops}
    blocks = {index: Block(tuple(each), 0, index) for index, each in stops.items() if each[0] >= FEWEST_VALUES}
    return replace(common, blocks=blocks | common.blocks)


def _fold_forecasts(resources: Resources, state: RunState, common: CommonFolds, end: float) -> dict[int, Floats]:
    answers = {index: state.answers[index] for index in common.blocks}
    folds = {index: each.folds for index, each in answers.items() if each.folds is not None}
    work, wanted = _work(resources, state, end), defaultdict(list)
    for index in answers.keys() - folds.keys():
        for recipe in answers[index].pipeline.plan.ensemble.recipes:
            wanted[recipe].append(index)
    work.validate(dict(wanted), common)
    for index in answers.keys() - folds.keys():
        ensemble = answers[index].pipeline.plan.ensemble
        if all(index in work.folds[each] for each in ensemble.recipes):
            folds[index] = ensemble.combine([Distribution(work.folds[each][index]) for each in ensemble.recipes]).point
    return folds
