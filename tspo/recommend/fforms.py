"""FFORMS has a random forest for each period, which votes on the class of model from a series' features."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from telescope_core.arrays import Floats
from tspo.errors import InputError
from tspo.forecasting.ensemble import Ensemble
from tspo.pipeline.fitting import quietly
from tspo.pipeline.telescope import TELESCOPE
from tspo.preparation.workbench import Workbench
from tspo.recommend.classes import MIN_LENGTH, class_names, class_recipe, period_of
from tspo.recommend.features import fforms_features
from tspo.recommend.forest import grow_classifier
from tspo.recommend.recommender import MIN_EXAMPLES, Group, Recommender, tabulate
from tspo.recommend.reference import ARIMAS, Example
from tspo.series.gaps import fill_gaps
from tspo.series.zeros import is_intermittent

KIND = "fforms"
# The trees' shares of the votes serve as weights, so there must be enough trees to make those steady.
TREES = 500
# This size was chosen by cross-validation on M1. One test window says little about a series, so a leaf needs many.
MIN_LEAF = 15
# A regret counts up to this quantile of all errors, so that one wild series does not decide a leaf.
REGRET_QUANTILE = 0.9
# `fforms-combined` takes the likeliest classes until they hold this share of the votes.
COMBINED_SHARE = 0.6


def choose(
    recommender: Recommender, bench: Workbench, stop: int, notify: Callable[[str], None], combined: bool = False
) -> Ensemble:
    """Return the class with the most votes, or if `combined`, the likeliest classes weighted by their votes."""
    period = period_of(bench, stop, bench.given)
    found = votes(recommender, fill_gaps(bench.series.values[:stop], period), period)
    if isinstance(found, str):
        notify(
            f"The series is unlike those that FFORMS was trained on: {found}. Telescope forecasts it instead; "
            "tspo train fforms trains FFORMS on your own series."
        )
        return Ensemble((TELESCOPE,))
    count = 1 + int(np.searchsorted(np.cumsum(list(found.values())), COMBINED_SHARE)) if combined else 1
    names = list(found)[:count]
    return Ensemble(tuple(class_recipe(name, period) for name in names), tuple(found[name] for name in names))


def votes(recommender: Recommender, past: Floats, period: int) -> Mapping[str, float] | str:
    """Return each class's share of the trees, the largest first, or the reason why the series cannot be judged."""
    if len(past) < MIN_LENGTH:
        return f"it has fewer than {MIN_LENGTH} values"
    if period not in recommender.groups:
        return f"it has a period of {period}" if period > 1 else "it has no season"
    if not _has_features(past):
        return "it is constant, a straight line or mostly zero"
    group = recommender.groups[period]
    if objection := group.length_objection("T", len(past)):
        return objection
    features = _features(past, period)
    if objection := group.objection(features):
        return objection
    chosen = group.forests[0].predictions(group.row(features)).astype(int)
    return {group.labels[label]: count / len(chosen) for label, count in Counter(np.sort(chosen)).most_common()}


def grow(examples: Sequence[Example], seed: int, credit: str = "") -> Recommender:
    """Periods with too few examples get no forest."""
    examples = [each for each in examples if _has_features(each.past)]
    sizes = Counter(each.period for each in examples)
    periods = sorted(period for period, size in sizes.items() if size >= MIN_EXAMPLES)
    if not periods:
        raise InputError(
            f"Training needs {MIN_EXAMPLES} series of one period, simulated ones included; there are "
            f"{max(sizes.values(), default=0)}. Give more series, or raise --generated."
        )
    groups = {period: _group([each for each in examples if each.period == period], seed) for period in periods}
    return Recommender(KIND, groups, credit)


def _group(examples: Sequence[Example], seed: int) -> Group:
    names = class_names(examples[0].period)
    table, ranges = tabulate([_features(each.past, each.period) for each in examples])
    errors = np.array([_errors(each, names) for each in examples])
    regrets = np.minimum(errors - errors.min(axis=1, keepdims=True), np.quantile(errors, REGRET_QUANTILE))
    return Group(names, ranges, len(examples), (grow_classifier(table, regrets, TREES, MIN_LEAF, seed),))


def _errors(example: Example, names: Sequence[str]) -> list[float]:
    """List each class's error. A wider ARIMA class takes a narrower one's, and a class not fitted takes the mean."""
    errors, usual = dict(example.errors), float(np.mean(list(example.errors.values())))
    for narrower, wider in pairwise(ARIMAS):
        if narrower in errors:
            errors[wider] = errors[narrower]
    return [errors.get(name, usual) for name in names]


def _has_features(past: Floats) -> bool:
    return bool(np.abs(np.diff(past, 2)).max() > 1e-12 * np.abs(past).max()) and not is_intermittent(past)


def _features(past: Floats, period: int) -> dict[str, float]:
    with quietly(["statsforecast.models", "statsmodels.tsa.seasonal"]):
        return fforms_features(past, period)
