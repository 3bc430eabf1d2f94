"""A global learner trains once on the windows of all series, each cut at the same date."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.combining.distribution import Distribution
from tspo.errors import InputError
from tspo.features.across import Layout, PanelData, PanelRows, Values, common_periods, level_and_unit, make_table
from tspo.features.calendar import calendar_fields
from tspo.features.ids import Shape, covariate_feature, expand
from tspo.models.base import Model, Options, Predictor
from tspo.models.learners import XGBOOST_BINS, catboost_regressor, xgboost_settings
from tspo.models.linear import RIDGE_LIBRARY, fit_ridge
from tspo.preparation.component import Component
from tspo.preparation.panel import Peers
from tspo.preparation.stages.baseline import covered, fill_expected
from tspo.preparation.stages.calendar.steps import EVENT, ignored
from tspo.preparation.stages.inputs import names_of
from tspo.recipe import Scheme

# A target further out than this many units is a structural break, which no window predicts.
CLIP = 12.0
# A slow seller's sales are many times their mean, so a rate may be higher. Beyond this, a Poisson loss diverges.
RATE_CLIP = 30.0
# A series of up to this many values, among others twice as long, gets a learner trained on equally short windows.
SHORT = 32
# Recent rows are most like the forecast, so half of the origins lie within this many horizons of the cut-off.
HALF_LIFE = 8
# A learner would only memorise fewer rows than this, so the level is the forecast.
FEWEST_ROWS = 12
# Long series also get their season as the mean of this many cycles, which has little noise.
MANY_CYCLES = 16
# Counts are whole numbers that are typically below this. Larger ones behave like any amounts.
SMALL_COUNTS = 30.0
# One series counts for at most this many typical ones.
MAX_WEIGHT = 5.0
# The cache reckons with this size for a trained learner.
TRAINED_BYTES = 2_000_000


@dataclass(frozen=True)
class _Trained:
    """`predict` gives the distance from the level in units, or with `is_rate` the value itself in units."""

    layout: Layout
    predict: Predictor
    is_rate: bool = False


def time_of_fit(model: str, peers: Peers) -> int | None:
    """Give the time before which a global learner may read the series, or None if it may read all of them."""
    if peers.scheme.decomposition != "none":
        raise InputError(f"The model {model!r} forecasts a whole series. Use no decomposition.")
    # A forecast of the real future may learn from all that is known, also where other series go on for longer.
    return None if peers.is_final else peers.time(peers.stop)


class GlobalLearner(Model):
    """It learns from the series as they were read, and takes from a scheme only the transform and the diagnosis.

    What it has learned is kept by the panel and not here, so that ten thousand series do not store it as often.
    """

    cost = 0.02
    takes_features = True
    learns_across = True
    options: ClassVar[Options] = {"rows": 30_000, "scale": ("level", "change"), "id": False}

    def train(self, table: Floats, target: Floats, weights: Floats, loss: str) -> Predictor:
        raise NotImplementedError

    def fit(self, past: Component, horizon: int) -> None:
        peers = past.peers
        self._time, self._horizon = time_of_fit(self.individual.model, peers), horizon
        seen = max(peers.stop - peers.annotations().launch, 1)
        is_short = seen <= SHORT and 2 * seen <= peers.panel.timelines[peers.line].seen(self._time).max()
        self._visible = 1 << (seen - 1).bit_length() if is_short else None
        self.max_horizon = horizon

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
        data = panel.shared((PanelData, line, inputs.ignored), lambda: PanelData(panel, panel.timelines[line], inputs))
        trained = panel.shared(self._key(peers), lambda: self._train(data, peers.scheme), TRAINED_BYTES)
        owns, launches = zip(*map(_usual_course, pasts))
        place, step = np.divmod(np.arange(len(pasts) * horizon), horizon)
        first = np.array(launches)[place]
        series, values = np.array([panel.place(past.peers.index)[1] for past in pasts]), Values(owns)
        cancelled = [past.peers.series.cancelled for past in pasts]
        rows = PanelRows(values, place, series[place], first, values.lengths[place], step, cancelled)
        level, unit = level_and_unit(trained.layout, rows)
        learned = trained.predict(make_table(data, trained.layout, rows))
        made = unit * np.minimum(learned, RATE_CLIP) if trained.is_rate else unit * learned + level
        ahead = [_with_own_events(past, row, past.peers.stop, 1) for past, row in zip(pasts, made.reshape(-1, horizon))]
        return np.array([past.peers.transform.apply(row) for past, row in zip(pasts, ahead)])

    def _key(self, peers: Peers) -> tuple[object, ...]:
        line, scheme = peers.line, peers.scheme
        return self.individual, self.seed, line, self._time, self._visible, self._horizon, scheme.periods, scheme.inputs

    def _train(self, data: PanelData, scheme: Scheme) -> _Trained:
        seen = data.timeline.seen(self._time)
        periods = (
            common_periods(data, self._time) if scheme.periods is None else tuple(sorted(set(scheme.periods) - {1}))
        )
        lags = {name: (1, 2, 3) if name in scheme.inputs.lagged else (0,) for name in names_of(scheme.inputs)}
        covariates = tuple(covariate_feature(name, lag) for name in lags for lag in lags[name])
        # A cell that a short series cannot fill is left empty, so the features are those of a long one.
        length = 3 * int(seen.max())
        shape = Shape(length, periods, calendar_fields(data.timeline.grid, length), covariates=covariates)
        features = expand(self.individual.features, shape)
        if "seasonals" in self.individual.features:
            features += tuple(
                f"seasonal_mean:{each}:{MANY_CYCLES}" for each in periods if 2 * seen.max() > MANY_CYCLES * each
            )
        layout = Layout(features, periods, scheme.inputs, self.params["scale"], self.params["id"])
        random = np.random.default_rng(self.seed)
        rows = _sample(data.values, seen, self._horizon, layout.window, self.params["rows"], random)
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
        if loss == "poisson":
            amounts = np.minimum(truth, RATE_CLIP * unit)
        else:
            amounts = np.clip(truth - level, -CLIP * unit, CLIP * unit)
        target = amounts[usable] / unit[usable]
        # Errors count as MASE counts them: relative to how much the series moves.
        changes = replace(rows, first=0 * rows.first, origin=seen[rows.series]).mean(length, "changes")
        weights = np.nan_to_num(unit / np.maximum(changes, 1e-3 * unit), nan=1.0)[usable]
        weights = np.minimum(weights / np.median(weights), MAX_WEIGHT)
        table = make_table(data, layout, rows)[usable]
        return _Trained(layout, self.train(table, target, weights, loss), loss == "poisson")


def _with_own_events(past: Component, values: Floats, start: int, sign: int) -> Floats:
    """Add to values from `start` the effects of events that name this series, or with `sign` -1 take them out.

    A learner sees too few rows of one series to learn them, so they are those that the series' diagnosis has found.
    """
    series, inputs = past.peers.series, past.peers.scheme.inputs
    if past.restoration is None or not (own := tuple(each for each in inputs.events if each[0])):
        return values
    for each in past.restoration.diagnosis.occasions:
        events = (each.ahead(series) if sign > 0 else each).only([key[0] == EVENT for key in each.keys])
        curve = events.curve(series, replace(inputs, events=own), start, start + len(values))
        values = np.where(curve == 0, values, each.scale.invert(each.scale.apply(values) + sign * curve))
    return values


def _usual_course(past: Component) -> tuple[Floats, int]:
    """Return a series' past without its own events and its shocks, so that they do not come back, and its launch."""
    peers, annotations = past.peers, past.peers.annotations()
    values = _with_own_events(past, peers.series.values[: peers.stop], 0, -1)
    surprises = covered(annotations.shocks, 0, peers.stop) | ignored(peers.series, peers.scheme.inputs, 0, peers.stop)
    if surprises.any() and np.isfinite(values[~surprises]).any():
        values = fill_expected(np.where(surprises, np.nan, values), annotations.periods)
    return values, annotations.launch


def are_counts(values: Floats) -> bool:
    return bool(values.min() >= 0 and (values == np.round(values)).all() and np.median(values) < SMALL_COUNTS)


def _sample(values: Values, seen: Ints, horizon: int, window: int, most: int, random: np.random.Generator) -> PanelRows:
    """Draw training rows whose target is among the values seen, the later ones more often."""
    room = np.maximum(seen - 1, 0)
    half_life = HALF_LIFE * max(horizon, window)
    shares = np.minimum(room, 2 * half_life)
    count = min(most, int((room * np.minimum(room, horizon)).sum()))
    series = random.choice(len(seen), count, p=shares / shares.sum()) if count else np.zeros(0, dtype=int)
    step = random.integers(0, np.minimum(room[series], horizon))
    span, rate = room[series] - step, np.log(2) / half_life
    back = (-np.log1p(random.random(count) * np.expm1(-rate * span)) / rate).astype(int)
    origin = span - np.minimum(back, span - 1)
    return PanelRows(values, series, series, origin * 0, origin, step)


class GlobalXgboost(GlobalLearner):
    library = "xgboost"
    options: ClassVar[Options] = {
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

        data = xgboost.QuantileDMatrix(table, target, weight=weights, max_bin=XGBOOST_BINS, nthread=1)
        booster = xgboost.train(xgboost_settings(self.params, loss, self.seed), data, self.params["rounds"])
        return lambda rows: booster.inplace_predict(rows).astype(float)


class GlobalCatboost(GlobalLearner):
    library = "catboost"
    options: ClassVar[Options] = {
        **GlobalLearner.options,
        "loss": ("auto", "absolute", "squared", "poisson"),
        "iterations": 200,
        "learning_rate": 0.08,
        "depth": 6,
    }

    def train(self, table: Floats, target: Floats, weights: Floats, loss: str) -> Predictor:
        settings = {"leaf_estimation_iterations": 1, "rsm": 0.5, "allow_const_label": True}
        model = catboost_regressor(self.params, loss, self.seed, **settings).fit(table, target, sample_weight=weights)
        kind = "Exponent" if loss == "poisson" else "RawFormulaVal"
        return lambda rows: model.predict(rows, prediction_type=kind, thread_count=1)


class GlobalRidge(GlobalLearner):
    """It minimises the absolute errors, and each coefficient may change smoothly with the step ahead."""

    library = RIDGE_LIBRARY
    options: ClassVar[Options] = {**GlobalLearner.options, "alpha": 0.003}

    def train(self, table: Floats, target: Floats, weights: Floats, loss: str) -> Predictor:
        known = np.isfinite(table)
        table = np.where(known, table, 0)
        low, high = np.quantile(table[:: len(table) // 5_000 + 1], [0.001, 0.999], axis=0)

        def expanded(rows: Floats) -> Floats:
            filled = np.clip(np.nan_to_num(rows), low, high).astype(float)
            return np.hstack([filled, filled / np.sqrt(1 + filled[:, :1])])

        line = fit_ridge(expanded(table), target, self.params["alpha"], "absolute")
        return lambda rows: line(expanded(rows))
