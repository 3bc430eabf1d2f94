"""Learners that train once on the windows of all series, each cut at the same date."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.combining.distribution import Distribution
from tspo.errors import InputError
from tspo.features.across import Layout, Rows, Values, Windows, common_periods, level_and_unit, make_table
from tspo.features.calendar import calendar_fields
from tspo.features.ids import Shape, covariate_feature, expand
from tspo.models.base import Model
from tspo.models.learners import Ridge
from tspo.models.regression import Predictor
from tspo.preparation.component import Component
from tspo.preparation.panel import Peers
from tspo.preparation.stages.baseline import covered, fill_expected
from tspo.preparation.stages.calendar.steps import ignored
from tspo.preparation.stages.inputs import names_of
from tspo.recipe import Individual, Scheme, params

# A target further out than this many units is a break, which no window could have told.
CLIP = 12.0
# A series with up to this many values, beside others twice as long, gets a learner whose rows see as few.
SHORT = 32
# Half of the origins lie within this many horizons, or level windows, of the cut-off.
HALF_LIFE = 8
FEWEST_ROWS = 12
# Long series also get their season as the mean of this many cycles.
MANY_CYCLES = 16
# Counts are whole numbers that are typically below this. Larger ones behave like any amounts.
SMALL_COUNTS = 30.0
TRAINED_BYTES = 2_000_000


@dataclass(frozen=True)
class _Trained:
    """With `is_rate`, `predict` gives the value over the unit, and else its distance from the level."""

    layout: Layout
    predict: Predictor
    is_rate: bool = False


class GlobalLearner(Model):
    """It learns from the series as they were read. A scheme gives it only its units, and what a diagnosis has found.

    What it has learned is kept by the panel and not here, so that ten thousand series do not store it as often.
    """

    cost = 0.02
    takes_features = True
    learns_across = True
    options: ClassVar[Mapping[str, Any]] = {"rows": 30_000, "scale": ("level", "change"), "id": False}

    def train(self, table: Floats, target: Floats, weights: Floats, loss: str) -> Predictor:
        raise NotImplementedError

    def fit(self, past: Component, horizon: int) -> None:
        peers = past.peers
        if peers.scheme.decomposition != "none":
            raise InputError(f"The model {self.individual.model!r} forecasts a whole series. Use no decomposition.")
        # A forecast of the real future may learn from all that is known, also where other series go on for longer.
        self._time, self._horizon = None if peers.is_final else peers.time(peers.stop), horizon
        seen = max(peers.stop - peers.marks().launch, 1)
        is_short = seen <= SHORT and 2 * seen <= peers.panel.timelines[peers.line].seen(self._time).max()
        self._visible = 1 << (seen - 1).bit_length() if is_short else None

    @property
    def max_horizon(self) -> float:
        return self._horizon

    @classmethod
    def distributions(cls, requests: Sequence[tuple[Any, Sequence[Component]]], horizon: int) -> list[Distribution]:
        batches = defaultdict(list)
        for index, (model, pasts) in enumerate(requests):
            batches[pasts[0].peers.panel, model._key(pasts[0].peers)].append(index)
        results: dict[int, Distribution] = {}
        for indexes in batches.values():
            pasts = [past for index in indexes for past in requests[index][1]]
            forecasts = iter(requests[indexes[0]][0].forecast(pasts, horizon))
            results |= {
                index: Distribution(np.array([next(forecasts) for _ in requests[index][1]])) for index in indexes
            }
        return [results[index] for index in range(len(requests))]

    def forecast(self, pasts: Sequence[Component], horizon: int) -> Floats:
        """The pasts may be those of any series of one timeline."""
        peers = pasts[0].peers
        panel, line, inputs = peers.panel, peers.line, peers.scheme.inputs
        windows = panel.shared((Windows, line, inputs.ignored), lambda: Windows(panel, panel.timelines[line], inputs))
        trained = panel.shared(self._key(peers), lambda: self._train(windows, peers.scheme), TRAINED_BYTES)
        owns, launches = zip(*(_usual_course(past.peers) for past in pasts))
        place, step = np.divmod(np.arange(len(pasts) * horizon), horizon)
        series, values = np.array([panel.place(past.peers.index)[1] for past in pasts]), Values(owns)
        cancelled = [past.peers.series.cancelled for past in pasts]
        rows = Rows(values, place, series[place], np.array(launches)[place], values.lengths[place], step, cancelled)
        level, unit = level_and_unit(trained.layout, rows)
        made = level * (not trained.is_rate) + unit * trained.predict(make_table(windows, trained.layout, rows))
        return np.array([past.peers.transform.apply(row) for past, row in zip(pasts, made.reshape(-1, horizon))])

    def _key(self, peers: Peers) -> tuple[object, ...]:
        line, scheme = peers.line, peers.scheme
        return self.individual, self.seed, line, self._time, self._visible, self._horizon, scheme.periods, scheme.inputs

    def _train(self, windows: Windows, scheme: Scheme) -> _Trained:
        seen = windows.timeline.seen(self._time)
        periods = (
            common_periods(windows, self._time) if scheme.periods is None else tuple(sorted(set(scheme.periods) - {1}))
        )
        lags = {name: (1, 2, 3) if name in scheme.inputs.lagged else (0,) for name in names_of(scheme.inputs)}
        covariates = tuple(covariate_feature(name, lag) for name in lags for lag in lags[name])
        # A cell that a short series cannot fill is left empty, so the features are those of a long one.
        length = 3 * int(seen.max())
        shape = Shape(length, periods, calendar_fields(windows.timeline.grid, length), covariates=covariates)
        features = expand(self.individual.features, shape)
        if "seasonals" in self.individual.features:
            features += tuple(
                f"seasonal_mean:{each}:{MANY_CYCLES}" for each in periods if 2 * seen.max() > MANY_CYCLES * each
            )
        layout = Layout(features, periods, scheme.inputs, self.params["scale"], self.params["id"])
        random = np.random.default_rng(self.seed)
        rows = _sample(windows.values, seen, self._horizon, layout.window, self.params["rows"], random)
        if self._visible:
            visible = random.integers(self._visible // 2, self._visible, len(rows.origin)) + 1
            rows = replace(rows, first=np.maximum(rows.origin - visible, 0))
        truth, loss = rows.truth(), self.params.get("loss", "absolute")
        known = truth[np.isfinite(truth)]
        if loss == "auto" or (loss == "poisson" and (known < 0).any()):
            loss = "poisson" if len(known) and are_counts(known) else "squared"
        layout = replace(layout, scale="size") if loss == "poisson" else layout
        level, unit = level_and_unit(layout, rows)
        usable = np.isfinite(truth) & (unit > 0)
        if usable.sum() < FEWEST_ROWS:
            return _Trained(layout, lambda table: np.zeros(len(table)))
        target = (truth if loss == "poisson" else np.clip(truth - level, -CLIP * unit, CLIP * unit))[usable] / unit[
            usable
        ]
        # Errors count as MASE counts them: relative to how much the series moves.
        changes = replace(rows, first=0 * rows.first, origin=seen[rows.series]).mean(length, "changes")
        weights = np.nan_to_num(unit / np.maximum(changes, 1e-3 * unit), nan=1.0)[usable]
        weights = np.minimum(weights / np.median(weights), 5.0)
        table = make_table(windows, layout, rows)[usable]
        return _Trained(layout, self.train(table, target, weights, loss), loss == "poisson")


def _usual_course(peers: Peers) -> tuple[Floats, int]:
    """A series' past with its shocks filled in, so that they do not come back; and where its launch was."""
    values, marks = peers.series.values[: peers.stop], peers.marks()
    surprises = covered(marks.shocks, 0, peers.stop) | ignored(peers.series, peers.scheme.inputs, 0, peers.stop)
    if surprises.any() and np.isfinite(values[~surprises]).any():
        values = fill_expected(np.where(surprises, np.nan, values), marks.periods)
    return values, marks.launch


def are_counts(values: Floats) -> bool:
    return bool(values.min() >= 0 and (values == np.round(values)).all() and np.median(values) < SMALL_COUNTS)


def _sample(values: Values, seen: Ints, horizon: int, window: int, most: int, random: np.random.Generator) -> Rows:
    """Rows whose truth is among the values seen, the later ones more often."""
    room = np.maximum(seen - 1, 0)
    half_life = HALF_LIFE * max(horizon, window)
    shares = np.minimum(room, 2 * half_life)
    count = min(most, int((room * np.minimum(room, horizon)).sum()))
    series = random.choice(len(seen), count, p=shares / shares.sum()) if count else np.zeros(0, dtype=int)
    step = random.integers(0, np.minimum(room[series], horizon))
    span, rate = room[series] - step, np.log(2) / half_life
    back = (-np.log1p(random.random(count) * np.expm1(-rate * span)) / rate).astype(int)
    origin = span - np.minimum(back, span - 1)
    return Rows(values, series, series, origin * 0, origin, step)


class GlobalXgboost(GlobalLearner):
    library = "xgboost"
    options: ClassVar[Mapping[str, Any]] = {
        **GlobalLearner.options,
        "loss": ("auto", "absolute", "squared", "poisson"),
        "rounds": 120,
        "learning_rate": 0.08,
        "max_depth": 5,
        "min_child_weight": 30,
        "colsample_bytree": 0.5,
    }

    def train(self, table: Floats, target: Floats, weights: Floats, loss: str) -> Predictor:
        import xgboost

        settings = {name: self.params[name] for name in ("max_depth", "min_child_weight", "colsample_bytree")}
        settings |= {"objective": "count:poisson" if loss == "poisson" else f"reg:{loss}error", "max_bin": 64}
        settings |= {"eta": self.params["learning_rate"], "nthread": 1, "seed": self.seed, "verbosity": 0}
        data = xgboost.QuantileDMatrix(table, target, weight=weights, max_bin=64, nthread=1)
        booster = xgboost.train(settings, data, self.params["rounds"])
        return lambda rows: booster.inplace_predict(rows).astype(float)


class GlobalCatboost(GlobalLearner):
    library = "catboost"
    options: ClassVar[Mapping[str, Any]] = {
        **GlobalLearner.options,
        "loss": ("auto", "absolute", "squared", "poisson"),
        "iterations": 200,
        "learning_rate": 0.08,
        "depth": 6,
    }

    def train(self, table: Floats, target: Floats, weights: Floats, loss: str) -> Predictor:
        from catboost import CatBoostRegressor

        model = CatBoostRegressor(
            **{name: self.params[name] for name in ("iterations", "learning_rate", "depth")},
            loss_function={"squared": "RMSE", "absolute": "MAE", "poisson": "Poisson"}[loss],
            leaf_estimation_iterations=1,
            bootstrap_type="No",
            border_count=32,
            rsm=0.5,
            random_seed=self.seed,
            thread_count=1,
            allow_const_label=True,
            allow_writing_files=False,
            logging_level="Silent",
        ).fit(table, target, sample_weight=weights)
        kind = "Exponent" if loss == "poisson" else "RawFormulaVal"
        return lambda rows: model.predict(rows, prediction_type=kind, thread_count=1)


class GlobalRidge(GlobalLearner):
    """Least absolute errors. Each coefficient may change with the step, from the first to the last."""

    library = Ridge.library
    options: ClassVar[Mapping[str, Any]] = {**GlobalLearner.options, "alpha": 0.003}

    def train(self, table: Floats, target: Floats, weights: Floats, loss: str) -> Predictor:
        known = np.isfinite(table)
        table = np.where(known, table, 0)
        low, high = np.quantile(table[:: len(table) // 5_000 + 1], [0.001, 0.999], axis=0)

        def expanded(rows: Floats) -> Floats:
            filled = np.clip(np.nan_to_num(rows), low, high).astype(float)
            return np.hstack([filled, filled / np.sqrt(1 + filled[:, :1])])

        ridge = Ridge(
            Individual("ridge", params=params({"alpha": self.params["alpha"], "loss": "absolute"})), self.seed
        )
        line = ridge.train(expanded(table), target)
        return lambda rows: line(expanded(rows))
