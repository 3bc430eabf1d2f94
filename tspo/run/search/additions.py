"""What the pretrained model and evolution each added to a search's forecast, as plain data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.combining.averaging import combine
from tspo.combining.weights import TRIM
from tspo.evaluation.scoring import Scorer
from tspo.evolution.loop import Evolution
from tspo.evolution.space.definition import Seed
from tspo.forecasting.ensemble import Ensemble
from tspo.models.pretrained import is_pretrained
from tspo.recipe import Recipe

Plain = dict[str, Any]


def additions(evolution: Evolution, ensemble: Ensemble, forecast: Floats) -> Plain:
    """`forecast` is the ensemble's on the folds. An entry is None where that part of the search has no result.

    Each has the `weight` of its members in the ensemble, and comparisons of the error `without` it and `with` it.
    """
    finalists = evolution.finalists()
    seeds = [seed for seed in evolution.seeds if seed.recipe in finalists]
    start = _combination(evolution, seeds)
    given = {*(seed.recipe for seed in evolution.seeds), *evolution.references.values()}
    evolved = [each for each in dict.fromkeys([*ensemble.recipes, *finalists]) if each not in given]
    return {
        "pretrained": _of_pretrained(evolution, ensemble, seeds, start),
        "evolution": _of_evolution(evolution, ensemble, evolved, start, forecast) if evolved else None,
    }


def _of_pretrained(
    evolution: Evolution, ensemble: Ensemble, seeds: Sequence[Seed], start: Floats | None
) -> Plain | None:
    """Compare the seeds without a pretrained model to all the seeds."""
    own = [seed for seed in seeds if not is_pretrained(seed.recipe)]
    weight = _weight(ensemble, [each for each in ensemble.recipes if is_pretrained(each)])
    if len(own) == len(seeds):
        return {"weight": weight, "all": None} if weight else None
    scorer = evolution.problem.scorer
    without = _combination(evolution, own)
    return {"weight": weight, "all": _compared(scorer, without, start, scorer.rows)}


def _of_evolution(
    evolution: Evolution, ensemble: Ensemble, evolved: Sequence[Recipe], start: Floats | None, forecast: Floats
) -> Plain:
    """Compare the seeds to the ensemble; or, if no evolved pipeline is in that, to the best of those alone."""
    scorer, split = evolution.problem.scorer, evolution.split
    if not (weight := _weight(ensemble, evolved)):
        forecast = min(map(evolution.store.forecast, evolved), key=lambda each: scorer.error(each, split.seen))
    folds = {"seen": split.seen, "held_out": split.held_out}
    bred = {seed.recipe for seed in evolution.bred if seed.weight}
    if {each for each in evolved if each in ensemble.recipes or not weight} == bred:
        # Features are bred on earlier folds, so all of these were kept from them.
        folds = {"seen": scorer.rows[:0], "held_out": scorer.rows}
    return {"weight": weight} | {name: _compared(scorer, start, forecast, rows) for name, rows in folds.items()}


def _weight(ensemble: Ensemble, recipes: Sequence[Recipe]) -> float:
    return float(sum(weight for each, weight in zip(ensemble.recipes, ensemble.weights) if each in recipes))


def _combination(evolution: Evolution, seeds: Sequence[Seed]) -> Floats | None:
    """What a search of these seeds alone would forecast on the folds. Where it combines none, that is its best."""
    store, (members, forecasts, weights) = evolution.store, evolution.weighted(seeds)
    if not members or not evolution.settings.ensemble:
        recipes = [seed.recipe for seed in seeds] or list(filter(store.is_complete, evolution.references.values()))
        return store.forecast(min(recipes, key=evolution.error)) if recipes else None
    return combine(forecasts, weights, TRIM)


def _compared(scorer: Scorer, without: Floats | None, forecast: Floats | None, rows: Ints) -> Plain | None:
    """`margin` is half the 95% interval of the difference, from the folds' independent windows."""
    from scipy.special import stdtrit

    if without is None or forecast is None or not len(rows):
        return None
    before, after, windows = scorer.errors(without, rows), scorer.errors(forecast, rows), scorer.windows(rows)
    if not np.isfinite([before, after]).all():
        return None
    with np.errstate(all="ignore"):
        margin = stdtrit(windows - 1, 0.975) * np.std(before - after) / np.sqrt(windows - 1) if windows >= 2 else np.nan
    errors = {"without": float(before.mean()), "with": float(after.mean())}
    return {"folds": len(rows), **errors, "margin": float(margin) if np.isfinite(margin) else None}
