"""What a search has found, as plain data: the leaderboard, and how far to trust the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.evidence import chance_to_beat
from tspo.evaluation.coverage import coverage
from tspo.evaluation.tasks import candidates_of
from tspo.evolution.loop import Evolution
from tspo.forecasting.calibrating import optimism_of, shared_errors
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import Forecaster
from tspo.pipeline.words import distinct_lines
from tspo.recipe import Recipe
from tspo.run.search.additions import additions

LEADERBOARD_LENGTH = 10
# With fewer independent windows, the earlier half of the folds is too little to calibrate on.
MIN_WINDOWS_TO_HALVE = 4.0


@dataclass(frozen=True)
class Findings:
    """`chances` are those of beating each reference on the next window. `forecasts` are the ensemble's, by fold.

    In a pooled search, where each series has weights of its own, `recipes` are those of the leaderboard's rows.
    `coverage` says what the intervals held, and `additions` what the pretrained model and evolution added. The journal
    of an earlier release has neither, and no `history`. `worths` are those of the bred features that earned a weight.
    `winner_ids` are the rows of the history that the winner is made of. A ready-made winner has none.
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
    history: Sequence[dict[str, Any]] = ()
    worths: Mapping[str, float] = field(default_factory=dict)
    winner_ids: Sequence[int] | None = None


def on_folds(evolution: Evolution, ensemble: Ensemble) -> list[Forecaster]:
    """An unfitted forecaster for each scored series, with the record of this ensemble's members."""
    members = evolution.members(ensemble)
    if not any(members):
        # No member had time for the folds, so Telescope's errors stand in for those of the first.
        members[0] = evolution.store.distribution(evolution.references["telescope"])
    return evolution.problem.scorer.forecasters(ensemble, members)


def summarise_search(evolution: Evolution, ensemble: Ensemble, winner: Recipe, searched: list[Forecaster]) -> Findings:
    """`searched` are the ensemble's forecasters `on_folds`, with their intervals."""
    scorer, store = evolution.problem.scorer, evolution.store
    errors = scorer.errors(scored := scorer.delivered(searched))
    factor = optimism_of(len(ensemble.recipes), scorer.windows())
    expected = errors + (factor - 1) * np.abs(errors)
    references = {
        name: scorer.errors(store.forecast(recipe))
        for name, recipe in evolution.references.items()
        if store.is_complete(recipe) and np.isfinite(evolution.error(recipe))
    }
    rows = _leaderboard(evolution, ensemble, winner, float(errors.mean()))
    recipes = [row.pop("recipe") for row in rows]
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
        forecasts=np.concatenate([each.on_folds().point for each in searched]),
        leaderboard=rows,
        generations=[dict(each) for each in evolution.logbook],
        coverage={"all": coverage(scorer, searched, scorer.rows), "later": _held_later(evolution, searched[0])},
        additions=additions(evolution, ensemble, scored),
        history=list(evolution.history.rows),
        worths=evolution.worths if any(seed.recipe in ensemble.recipes for seed in evolution.bred) else {},
        winner_ids=_winner_ids(evolution, winner),
    )


def _winner_ids(evolution: Evolution, winner: Recipe) -> list[int]:
    if any(seed.recipe == winner for seed in evolution.bred):
        bred = [row for row in evolution.history.rows if row["folds"] == "breeding" and row["validation_error"]]
        return [row["id"] for row in sorted(bred, key=lambda row: row["validation_error"])[:1]]
    is_ready_made = winner in (*(seed.recipe for seed in evolution.seeds), *evolution.references.values())
    return [] if is_ready_made else evolution.history.ids_of(each.key for each in candidates_of(winner))


def _held_later(evolution: Evolution, forecaster: Forecaster) -> dict[str, Any] | None:
    """The coverage on the later half of the folds, of intervals calibrated on what was known before that half."""
    scorer, record = evolution.problem.scorer, forecaster.record
    if evolution.problem.is_pooled or scorer.windows() < MIN_WINDOWS_TO_HALVE or record is None:
        return None
    cut = np.sort(scorer.stops)[len(scorer.rows) // 2]
    earlier, later = scorer.rows[scorer.stops < cut], scorer.rows[scorer.stops >= cut]
    known = np.where(scorer.stops[:, None] + np.arange(scorer.horizon) < cut, scorer.actual, np.nan)
    if np.isnan(known).all():
        return None
    errors = shared_errors([replace(forecaster, record=replace(record, actual=known)[earlier])], scorer.windows())
    return coverage(scorer, [replace(forecaster, plan=replace(forecaster.plan, errors=errors))], later, earlier)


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
        pipeline, seconds = f"the {len(weights)} pipelines with a weight", round(sum(map(store.seconds, weights)), 3)
        rows.append(dict(zip(rows[0], ("ensemble", pipeline, error, None, seconds, False, None))))
    return sorted(rows, key=lambda row: np.inf if row["validation_error"] is None else row["validation_error"])
