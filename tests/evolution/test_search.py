import random

import numpy as np
import pandas as pd
import pytest
from constructed import TINY_SPACE, noise, seasonal, space_file
from sklearn.base import BaseEstimator
from sklearn.linear_model import Lasso

import tspo
from tspo.api.pipeline import forecaster_of
from tspo.evaluation.tasks import Evaluate


class NotFinite(BaseEstimator):
    def fit(self, table, target):
        return self

    def predict(self, table):
        return np.full(len(table), np.nan)


@pytest.fixture
def space(tmp_path):
    return space_file(tmp_path)


@pytest.mark.filterwarnings("error")
def test_a_seed_repeats_the_run_and_nothing_else_is_touched(space, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    state = random.getstate()
    first, second, other = (tspo.search(seasonal(), generations=3, space=space, seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first.forecast, second.forecast, check_exact=True)
    assert list(first.leaderboard["validation_error"]) == list(second.leaderboard["validation_error"])
    assert list(first.leaderboard["validation_error"]) != list(other.leaderboard["validation_error"])
    assert random.getstate() == state
    assert (list(tmp_path.iterdir()), capfd.readouterr()) == ([space], ("", ""))


def test_the_winner_is_no_worse_than_telescope(space):
    board = tspo.search(seasonal(), generations=2, space=space).leaderboard.set_index("name")
    assert {"telescope", "snaive"} <= set(board.index)
    assert board[board["winner"]]["validation_error"].item() <= board.loc["telescope", "validation_error"]
    assert board["weight"].sum() == pytest.approx(1)


def test_the_validation_error_is_the_backtests_on_the_same_folds(tmp_path):
    space = space_file(tmp_path, TINY_SPACE + "[validation]\nrefits = 0\n")
    result = tspo.search(seasonal(), horizon=6, generations=1, space=space, metric="mae")
    for pipeline, key in ((result.pipeline, "error"), (result.winner, "winner_error")):
        table = tspo.backtest(seasonal(), pipeline, folds=None)
        assert (table["actual"] - table["forecast"]).abs().mean() == pytest.approx(result.summary["validation"][key])


def test_no_individual_is_fitted_twice_on_one_component_and_fold(space, monkeypatch):
    fits, evaluate = [], Evaluate.__call__

    def counting(task, job):
        fits.extend((task.candidate, block) for block in task.blocks)
        return evaluate(task, job)

    monkeypatch.setattr(Evaluate, "__call__", counting)
    result = tspo.search(seasonal(), generations=8, space=space)
    assert len(fits) == len(set(fits))
    assert len({candidate for candidate, _ in fits}) == result.summary["evaluations"]
    assert len(fits) < 3 * result.summary["evaluations"], "no candidate was dropped after its first folds"


def test_a_failing_candidate_is_counted_and_never_chosen(space):
    result = tspo.search(seasonal(), generations=1, space=space, models={"broken": (NotFinite(), {})})
    assert result.summary["failed_evaluations"] >= 1
    assert list(result.summary["failures"]) == ["broken: ArithmeticError: the forecast is not finite"]
    assert not result.leaderboard["pipeline"].str.contains("broken").any()


def test_an_own_model_is_searched_pickled_and_named_when_missing(tmp_path):
    text = "seeds = []\n[[schemes]]\n[models]\n[features]\ntsfresh = []\n"
    models = {"lasso": (Lasso(), {"alpha": (1e-5, 1e-3), "fit_intercept": [True, False]})}
    result = tspo.search(seasonal(), generations=2, space=space_file(tmp_path, text), models=models)
    assert "lasso" in repr(result.winner)
    for suffix in ("pkl", "json"):
        result.pipeline.save(tmp_path / f"own.{suffix}")
    pd.testing.assert_frame_equal(tspo.load(tmp_path / "own.pkl").refit(seasonal()).predict(), result.forecast)
    pd.testing.assert_frame_equal(tspo.load(tmp_path / "own.json", models).refit(seasonal()).predict(), result.forecast)
    with pytest.raises(tspo.InputError, match="'lasso' is not built in and was not given"):
        tspo.load(tmp_path / "own.json")


def test_a_callable_metric_decides(space):
    def worst_step(actual, forecast):
        return np.abs(actual - forecast).max()

    result = tspo.search(seasonal(), horizon=6, generations=0, space=space, metric=worst_step)
    table = tspo.backtest(seasonal(), "snaive", horizon=6, folds=None)
    expected = (table["actual"] - table["forecast"]).abs().groupby(table["cutoff"]).max().mean()
    assert result.summary["validation"]["reference_errors"]["snaive"] == pytest.approx(expected)


def test_evolution_finds_a_signal_that_only_one_lag_and_a_curve_can_see(tmp_path):
    """Each value is an even function of the one 11 steps before, so no line and no other lag tells anything."""
    values = list(np.random.default_rng(0).uniform(-1, 1, 11))
    for shock in 0.01 * noise(700):
        values.append(np.clip(1 - 1.98 * values[-11] ** 2 + shock, -1, 1))
    space = space_file(
        tmp_path,
        """
        [features]
        groups = ["lags"]
        proposals = false
        tsfresh = []
        window = 24
        [[schemes]]
        [models.ridge]
        [models.neighbours]
        strategy = ["recursive"]
        target = ["level"]
        history = ["all"]
        """,
    )
    first, evolved = (tspo.search(values[:-8], 8, count, space=space, period=1) for count in (0, 40))
    before, after = (np.abs(each.forecast["forecast"] - values[-8:]).mean() for each in (first, evolved))
    individual = forecaster_of(evolved.winner).plans[None].ensemble.recipes[0].individuals[0]
    assert (individual.model, "lag:11" in individual.features) == ("neighbours", True)
    assert evolved.summary["validation"]["winner_error"] < 0.5 * first.summary["validation"]["winner_error"]
    assert after < 0.5 * before


def test_the_thesis_space_evolves_three_ssa_components_with_its_models():
    result = tspo.search(seasonal(72), generations=1, population=2, space="thesis")
    (recipe,) = forecaster_of(result.pipeline).plans[None].ensemble.recipes
    assert (recipe.scheme.decomposition, dict(recipe.scheme.settings)["window"]) == ("ssa", 4)
    assert len(recipe.individuals) == 3
    assert (result.summary["validation"]["metric"], result.summary["failed_evaluations"]) == ("sMAPE", 0)


def test_a_short_budget_gives_exactly_telescopes_forecast():
    result = tspo.search(seasonal(), time_budget=0.5)
    assert result.summary["mode"] == "telescope"
    assert sum("too short for a search" in notice for notice in result.summary["notices"]) == 1
    pd.testing.assert_frame_equal(result.forecast, tspo.forecast(seasonal()), check_exact=True)


def test_a_resumed_run_that_gets_less_far_leaves_the_earlier_files(space, tmp_path):
    options = {"space": space, "out": tmp_path / "run"}
    tspo.search(seasonal(), generations=2, **options)
    before = (tmp_path / "run" / "summary.json").read_text()
    result = tspo.search(seasonal(), generations=0, time_budget=1e-6, resume=True, **options)
    assert "stay those of the earlier" in " ".join(result.summary["notices"])
    assert (tmp_path / "run" / "summary.json").read_text() == before
