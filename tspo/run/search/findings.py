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
from tspo.combining.pooled import fit_common_errors, own_width
from tspo.evaluation.coverage import bounds_of, coverage
from tspo.evaluation.scoring import Scorer
from tspo.evolution.loop import Evolution
from tspo.forecasting.ensemble import Ensemble
from tspo.pipeline.words import distinct_lines
from tspo.recipe import Recipe
from tspo.run.search.additions import additions
from tspo.series import TimeSeries

LEADERBOARD_LENGTH = 10
# Whatever is chosen on the folds does worse after them: by 1 + this / windows for an ensemble, and for a lone winner.
ENSEMBLE_OPTIMISM = 0.1
WINNER_OPTIMISM = 0.6
# With fewer independent windows, the earlier half of the folds is too little to calibrate on.
MIN_WINDOWS_TO_HALVE = 4.0


@dataclass(frozen=True)
class Findings:
    """`chances` are those of beating each reference on the next window. `forecasts` are the ensemble's, by fold.

    In a pooled search, where each series has weights of its own, `recipes` are those of the leaderboard's rows.
    `coverage` says what the intervals held, and `additions` what the pretrained model and evolution added. The journal
    of an earlier release has neither.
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
    coverage: dict[str, Any] | None = None
    additions: dict[str, Any] | None = None


def scored_part(evolution: Evolution, ensemble: Ensemble) -> Ensemble:
    """The members that have forecasts on the folds."""
    return ensemble.restricted(evolution.store.is_complete) or Ensemble((evolution.references["telescope"],))


def fold_forecasts(evolution: Evolution, ensemble: Ensemble) -> Distribution:
    ensemble = scored_part(evolution, ensemble)
    forecasts = ensemble.combine([evolution.store.distribution(recipe) for recipe in ensemble.recipes])
    return replace(forecasts, point=evolution.problem.scorer.bounded(forecasts.point))


def optimism(ensemble: Ensemble, scorer: Scorer) -> float:
    return 1 + (ENSEMBLE_OPTIMISM if len(ensemble.recipes) > 1 else WINNER_OPTIMISM) / scorer.windows()


def quantile_share(evolution: Evolution, ensemble: Ensemble) -> float:
    """How far the members' own quantiles shape the intervals."""
    store = evolution.store
    return own_share(
        ensemble.share_of(lambda each: not store.is_complete(each) or store.distribution(each).offsets is not None)
    )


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


def summarise_search(
    evolution: Evolution, ensemble: Ensemble, winner: Recipe, model: ErrorModel, series: Sequence[TimeSeries]
) -> Findings:
    """`model` gives the ensemble its intervals, and `series` are all those of the run."""
    scorer, store = evolution.problem.scorer, evolution.store
    part = scored_part(evolution, ensemble)
    members = np.array([store.forecast(recipe) for recipe in part.recipes])
    scored, forecasts = combine(members, np.array(part.weights), part.trim), fold_forecasts(evolution, ensemble)
    errors = scorer.errors(scored)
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
        forecasts=forecasts.point,
        leaderboard=rows,
        generations=[dict(each) for each in evolution.logbook],
        coverage={
            "all": _held(evolution, forecasts, model, series),
            "later": _held_later(evolution, ensemble, forecasts, series),
        },
        additions=additions(evolution, ensemble, scored),
    )


def _held(
    evolution: Evolution, forecasts: Distribution, model: ErrorModel, series: Sequence[TimeSeries]
) -> dict[str, Any] | None:
    """By the final intervals, on the folds that they were calibrated on."""
    scorer = evolution.problem.scorer
    if not evolution.problem.is_pooled:
        return coverage(scorer, bounds_of(model, series[scorer.series[0]].values, forecasts), scorer.rows)
    bounds = []
    for block, rows in zip(scorer.blocks, scorer.block_rows):
        past = series[block.series].values[: block.stops[-1]]
        own = own_width(model, past, scorer.actual[rows], forecasts.point[rows], scorer.windows(rows))
        bounds.append(bounds_of(own, past, forecasts[rows]))
    return coverage(scorer, np.concatenate(bounds), scorer.rows)


def _held_later(
    evolution: Evolution, ensemble: Ensemble, forecasts: Distribution, series: Sequence[TimeSeries]
) -> dict[str, Any] | None:
    """On the later half of the folds, by intervals that were calibrated on what was known before the first of them."""
    scorer = evolution.problem.scorer
    if evolution.problem.is_pooled or scorer.windows() < MIN_WINDOWS_TO_HALVE:
        return None
    cut = np.sort(scorer.stops)[len(scorer.rows) // 2]
    earlier, later = scorer.rows[scorer.stops < cut], scorer.rows[scorer.stops >= cut]
    is_known = scorer.stops[earlier, None] + np.arange(scorer.horizon) < cut
    past, actual = series[scorer.series[0]].values[:cut], np.where(is_known, scorer.actual[earlier], np.nan)
    if np.isnan(actual).all():
        return None
    factor, share = optimism(ensemble, scorer), quantile_share(evolution, ensemble)
    model = fit_errors(past, actual, forecasts[earlier], scorer.windows(earlier), factor, share)
    return coverage(scorer, bounds_of(model, past, forecasts), later, earlier)


def _leaderboard(evolution: Evolution, ensemble: Ensemble, winner: Recipe, error: float) -> list[dict[str, Any]]:
    store = evolution.store
    weights = dict(zip(ensemble.recipes, ensemble.weights))
    names = {seed.recipe: seed.name for seed in evolution.seeds} | {r: name for name, r in evolution.references.items()}
    best = sorted(evolution.finalists(), key=evolution.error)[:LEADERBOARD_LENGTH]
    wanted = dict.fromkeys([winner, *best, *weights, *evolution.references.values()])
    errors = {each: evolution.error(each) for each in wanted if store.is_complete(each)}
    errors = {recipe: each for recipe, each in errors.items() if np.isfinite(each)}
    shown = [each for each in wanted if each in errors or each in weights]
    rows = [
        {
            "name": names.get(recipe, "evolved"),
            "pipeline": line,
            "validation_error": errors.get(recipe),
            "weight": weights.get(recipe, 0.0),
            "seconds": round(store.seconds(recipe), 3),
            "winner": recipe == winner,
            "recipe": recipe,
        }
        for recipe, line in zip(shown, distinct_lines(shown))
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
    return sorted(rows, key=lambda row: np.inf if row["validation_error"] is None else row["validation_error"])
