"""What a search has found, as plain data: the leaderboard, and how far to trust the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.averaging import combine
from tspo.combining.calibration import fit_errors, own_share
from tspo.combining.distribution import Distribution
from tspo.combining.evidence import chance_to_beat
from tspo.combining.intervals import ErrorModel
from tspo.combining.pooled import fit_common_errors
from tspo.evaluation.scoring import Scorer
from tspo.evolution.loop import Evolution
from tspo.pipeline.ensemble import Ensemble
from tspo.pipeline.recipe import Recipe
from tspo.pipeline.words import recipe_line
from tspo.series import TimeSeries

LEADERBOARD_LENGTH = 10
# Whatever is chosen on the folds does worse after them: by 1 + this / windows for an ensemble, and for a lone winner.
ENSEMBLE_OPTIMISM = 0.1
WINNER_OPTIMISM = 0.6


@dataclass(frozen=True)
class Findings:
    """`chances` are those of beating each reference on the next window. `forecasts` are the ensemble's, by fold.

    In a pooled search, where each series has weights of its own, `recipes` are those of the leaderboard's rows.
    """

    metric: str
    validation_error: float
    expected_error: float
    winner_error: float
    reference_errors: dict[str, float]
    chances: dict[str, float]
    windows: float
    stops: list[int]
    forecasts: Floats
    leaderboard: list[dict[str, Any]]
    generations: list[dict[str, Any]]
    recipes: Sequence[Recipe | None] = ()


def fold_forecasts(evolution: Evolution, ensemble: Ensemble) -> Distribution:
    forecasts = ensemble.combine([evolution.store.distribution(recipe) for recipe in ensemble.recipes])
    return replace(forecasts, point=evolution.problem.scorer.bounded(forecasts.point))


def optimism(ensemble: Ensemble, scorer: Scorer) -> float:
    return 1 + (ENSEMBLE_OPTIMISM if len(ensemble.recipes) > 1 else WINNER_OPTIMISM) / scorer.windows()


def quantile_share(evolution: Evolution, ensemble: Ensemble) -> float:
    """How far the members' own quantiles shape the intervals."""
    members = zip(map(evolution.store.distribution, ensemble.recipes), ensemble.weights)
    return own_share(sum(weight for forecast, weight in members if forecast.offsets is not None))


def error_model(evolution: Evolution, ensemble: Ensemble, past: Floats) -> ErrorModel:
    scorer = evolution.problem.scorer
    forecasts, share = fold_forecasts(evolution, ensemble), quantile_share(evolution, ensemble)
    return fit_errors(past, scorer.actual, forecasts, scorer.windows(), optimism(ensemble, scorer), share)


def common_error_model(evolution: Evolution, ensemble: Ensemble, series: Sequence[TimeSeries]) -> ErrorModel:
    """That of a pooled search."""
    scorer, forecasts = evolution.problem.scorer, fold_forecasts(evolution, ensemble)
    pasts = [series[block.series].values[: block.stops[-1]] for block in scorer.blocks]
    samples = [(past, scorer.actual[rows], forecasts[rows]) for past, rows in zip(pasts, scorer.block_rows)]
    return fit_common_errors(samples, scorer.windows(scorer.block_rows[0]), quantile_share(evolution, ensemble))


def summarise_search(evolution: Evolution, ensemble: Ensemble, winner: Recipe) -> Findings:
    scorer, store = evolution.problem.scorer, evolution.store
    members = np.array([store.forecast(recipe) for recipe in ensemble.recipes])
    errors = scorer.errors(combine(members, np.array(ensemble.weights), ensemble.trim))
    factor = optimism(ensemble, scorer)
    expected = errors + (factor - 1) * np.abs(errors)
    references = {
        name: scorer.errors(store.forecast(recipe))
        for name, recipe in evolution.references.items()
        if store.is_complete(recipe) and np.isfinite(evolution.error(recipe))
    }
    rows = _leaderboard(evolution, ensemble, winner, float(errors.mean()))
    recipes = [row.pop("recipe", None) for row in rows]
    return Findings(
        recipes=recipes if evolution.problem.is_pooled else (),
        metric=scorer.metric.name,
        validation_error=float(errors.mean()),
        expected_error=float(expected.mean()),
        winner_error=evolution.error(winner),
        reference_errors={name: float(each.mean()) for name, each in references.items()},
        chances={name: chance_to_beat(each, expected, scorer.windows()) for name, each in references.items()},
        windows=scorer.windows(),
        stops=scorer.stops.tolist(),
        forecasts=fold_forecasts(evolution, ensemble).point,
        leaderboard=rows,
        generations=[dict(each) for each in evolution.logbook],
    )


def _leaderboard(evolution: Evolution, ensemble: Ensemble, winner: Recipe, error: float) -> list[dict[str, Any]]:
    store = evolution.store
    weights = dict(zip(ensemble.recipes, ensemble.weights))
    names = {seed.recipe: seed.name for seed in evolution.seeds} | {r: name for name, r in evolution.references.items()}
    best = sorted(evolution.finalists(), key=evolution.error)[:LEADERBOARD_LENGTH]
    shown = dict.fromkeys([winner, *best, *weights, *evolution.references.values()])
    rows = [
        {
            "name": names.get(recipe, "evolved"),
            "pipeline": recipe_line(recipe),
            "validation_error": evolution.error(recipe),
            "weight": weights.get(recipe, 0.0),
            "seconds": round(store.seconds(recipe), 3),
            "winner": recipe == winner,
            "recipe": recipe,
        }
        for recipe in shown
        if store.is_complete(recipe) and np.isfinite(evolution.error(recipe))
    ]
    if len(weights) > 1:
        seconds = round(sum(map(store.seconds, weights)), 3)
        pipeline = f"the {len(weights)} pipelines with a weight"
        rows.append(
            {
                "name": "ensemble",
                "pipeline": pipeline,
                "validation_error": error,
                "weight": None,
                "seconds": seconds,
                "winner": False,
            }
        )
    return sorted(rows, key=lambda row: row["validation_error"])
