"""What a pipeline learns from its new errors: the weights of its members, and the width of its intervals."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.evidence import independent
from tspo.combining.weights import LOG_OFFSET, MAX_WINDOWS, OWN_SHARPNESS, SHARPNESS
from tspo.forecasting.forecaster import Forecaster
from tspo.forecasting.track import Track
from tspo.operating.alarms import NORMAL_REACH
from tspo.recipe import Inputs, Recipe
from tspo.series.zeros import is_intermittent

# A member keeps this share of the weight that the search gave it, so that it can come back.
LEAST_SHARE = 0.02
# The search's width counts for this many independent errors: of all series together, and of one beside the others.
PRIOR_ERRORS = 12.0
# The intervals become at most this many times as wide, or as narrow, as the search made them.
MAX_FACTOR = 4.0
# The steps of one forecast err together, so this many of its values count for one independent error.
VALUES_OF_AN_ERROR = 3.0


def new_weights(forecasters: Sequence[Forecaster], is_pooled: bool) -> list[tuple[float, ...]]:
    """Move each series' searched weights toward the members that did well on the folds that came after the search.

    After a pooled search, what all series show counts first.
    """
    evidence = list(map(_regrets, forecasters))
    by_recipe: dict[Recipe, list[tuple[float, float]]] = defaultdict(list)
    for each, (regrets, windows) in zip(forecasters, evidence) if is_pooled else ():
        for recipe, regret in zip(each.plan.ensemble.recipes, regrets) if windows else ():
            by_recipe[_shared(recipe)].append((regret, windows))
    shared = {}
    for recipe, found in by_recipe.items():
        regrets, counts = np.array(found).T
        windows = min(independent(counts.sum(), len(found)), MAX_WINDOWS)
        shared[recipe] = SHARPNESS * windows * np.average(regrets, weights=counts)
    weights = []
    for each, (regrets, windows) in zip(forecasters, evidence):
        searched = np.array(each.track.weights if each.track else each.plan.ensemble.weights)
        powers = OWN_SHARPNESS * min(windows, MAX_WINDOWS) * regrets
        powers += [shared.get(_shared(recipe), 0.0) for recipe in each.plan.ensemble.recipes] if shared else 0.0
        moved = searched * np.maximum(np.exp(powers.min() - powers), LEAST_SHARE)
        weights.append(tuple((moved * searched.sum() / moved.sum()).tolist()))
    return weights


def _shared(recipe: Recipe) -> Recipe:
    return replace(recipe, scheme=replace(recipe.scheme, inputs=Inputs()))


def _regrets(forecaster: Forecaster) -> tuple[Floats, float]:
    """Give the logarithm of each member's new error less their mean, and the windows that those amount to."""
    record, nothing = forecaster.record, (np.zeros(len(forecaster.members)), 0.0)
    if record is None or not all(record.members) or record.steered == len(record.stops):
        return nothing
    new = record[record.steered :]
    if not (known := np.isfinite(new.actual)).any():
        return nothing
    # A slow seller's forecast is a mean, and absolute errors would favour the member that forecasts least.
    power = 2 if is_intermittent(forecaster.series.values) else 1
    errors = np.array(
        [np.mean(np.abs(it.point - new.actual)[known] ** power) ** (1 / power) for it in new.members if it]
    )
    logs = np.log(errors + LOG_OFFSET * np.median(errors) + 1e-300)
    reached = len(np.unique((new.stops[:, None] + np.arange(known.shape[1]))[known]))
    return logs - logs.mean(), reached / known.shape[1]


def new_factors(tracks: Sequence[Track | None], scores: Sequence[Floats | None]) -> list[float]:
    """By what factor each series' searched intervals would have held their share, as far as the evidence goes.

    `scores` are the tracks' `deviations`.
    """
    found = []
    for track, own in zip(tracks, scores):
        if track is None or own is None or not (known := np.isfinite(own) & (own != 0)).any():
            found.append((0.0, 0.0))
            continue
        sizes = np.abs(own * track.factors[:, None])[known]
        reached = len(np.unique((track.stops[:, None] + np.arange(own.shape[1]))[known]))
        count = reached / min(own.shape[1], VALUES_OF_AN_ERROR) ** 0.5
        found.append((np.log(np.quantile(sizes, 0.8, method="weibull") / NORMAL_REACH), count))
    logs, counts = np.array(found).T
    together = independent(counts.sum(), int((counts > 0).sum())) if len(found) > 1 else 0.0
    shared = together / (together + PRIOR_ERRORS) * np.average(logs, weights=counts) if together else 0.0
    own_logs = shared + counts / (counts + PRIOR_ERRORS) * (logs - shared)
    return np.clip(np.exp(own_logs), 1 / MAX_FACTOR, MAX_FACTOR).tolist()
