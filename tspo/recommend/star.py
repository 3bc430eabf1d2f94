"""Telescope* is the published Telescope, with the learner that random forests expect to fall least behind the best."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tspo.errors import InputError
from tspo.evaluation.metrics import Metric
from tspo.executors.base import attempt
from tspo.models.trees import has_cubist
from tspo.pipeline.fitting import fit_recipe, quietly
from tspo.pipeline.telescope import TELESCOPE_PAPER
from tspo.preparation.workbench import Workbench
from tspo.recipe import Individual, Recipe, Scheme, params
from tspo.recommend.characteristics import characteristics
from tspo.recommend.forest import grow_regressor
from tspo.recommend.recommender import MIN_EXAMPLES, Group, Recommender, tabulate

KIND = "telescope-star"
FIXED = "xgboost"
_TREND, _BOOSTER = TELESCOPE_PAPER.individuals
LEARNERS: Mapping[str, Individual] = {
    FIXED: _BOOSTER,
    **{name: Individual(name, _BOOSTER.features) for name in ("cart", "cubist", "evtree", "random-forest", "svr")},
    "nnetar": Individual("nnetar"),
}
# All learners share one forecast of the trend. In training, Holt's stands in for ARIMA's, which costs ten times all
# the rest.
QUICK_TREND = Individual("ets-form", params=params({"trend": "linear", "seasonal": False}))
# As in Libra's benchmark, the learners are scored on the last fifth of a series.
HISTORY_SHARE = 0.8
# Only the trees' mean is used, and there is a forest for each learner, so each has fewer trees than that of FFORMS.
TREES = 200
# This size was chosen by cross-validation on the training set. The learners differ little, so a leaf needs many series.
MIN_LEAF = 30
# One series on which the best learner is all but exact must not decide a forest.
MAX_DEGRADATION = 3.0


def learner_recipe(name: str) -> Recipe:
    return Recipe(TELESCOPE_PAPER.scheme, (_TREND, LEARNERS[name]))


def usable_learners() -> list[str]:
    return [name for name in LEARNERS if name != "cubist" or has_cubist()]


def describe(bench: Workbench, stop: int, scheme: Scheme = TELESCOPE_PAPER.scheme) -> dict[str, float] | None:
    """Return the characteristics of the de-trended past, or None if it has no season."""
    with quietly(["statsmodels.tsa.seasonal"]):
        _, detrended = bench.components(scheme, bench.prepare(scheme, stop), stop)
        for period, season in detrended.seasons.items():
            return characteristics(detrended.values, season, period)
    return None


def choose(recommender: Recommender, bench: Workbench, stop: int, notify: Callable[[str], None]) -> str:
    """Return the name of the recommended learner."""
    found, group = describe(bench, stop), recommender.groups[0]
    if found is None:
        notify("The series has no season, so Telescope* has no learner to choose; ARIMA forecasts it.")
        return FIXED
    if objection := group.length_objection("length", int(found["length"])) or group.objection(found):
        notify(
            f"The series is unlike those that Telescope* was trained on: {objection}. It keeps Telescope's fixed "
            "learner; tspo train telescope-star trains it on your own series."
        )
        return FIXED
    expected = {name: each.predictions(group.row(found)).mean() for name, each in zip(group.labels, group.forests)}
    return min((name for name in usable_learners() if name in expected), key=expected.__getitem__, default=FIXED)


@dataclass(frozen=True)
class StarExample:
    """It holds the characteristics of a series' first four fifths, and each learner's sMAPE on the rest."""

    characteristics: dict[str, float]
    errors: dict[str, float]


@dataclass(frozen=True)
class _LearnerTrial:
    recipe: Recipe
    stop: int
    modules = ()

    def __call__(self, bench: Workbench) -> float:
        actual = bench.series.values[None, self.stop :]
        fitted = fit_recipe(self.recipe, bench, self.stop, actual.size, 0, {})
        return float(Metric("smape")(actual, fitted.forecast(bench, [self.stop], actual.size).point, np.ones(1))[0])


def example(bench: Workbench, periods: tuple[int, ...] | None = None) -> StarExample:
    """Only the history is decomposed, and the error is that of the whole forecast in the series' own units."""
    stop, scheme = int(HISTORY_SHARE * len(bench.series)), replace(TELESCOPE_PAPER.scheme, periods=periods)
    if (found := describe(bench, stop, scheme)) is None:
        raise InputError("It has no season, so there is no learner to choose.")
    errors = {}
    for name in usable_learners():
        error = attempt(_LearnerTrial(Recipe(scheme, (QUICK_TREND, LEARNERS[name])), stop), bench).value
        if error is not None and np.isfinite(error):
            errors[name] = error
    return StarExample(found, errors)


def grow(examples: Sequence[StarExample], seed: int, credit: str = "") -> Recommender:
    examples = [each for each in examples if each.errors and np.isfinite(list(each.characteristics.values())).all()]
    if len(examples) < MIN_EXAMPLES:
        raise InputError(
            f"Training needs {MIN_EXAMPLES} seasonal series, generated ones included; there are {len(examples)}. "
            "Give more series, or raise --generated."
        )
    table, ranges = tabulate([each.characteristics for each in examples])
    labels = tuple(name for name in LEARNERS if any(name in each.errors for each in examples))
    errors = np.array([[each.errors.get(name, np.inf) for name in labels] for each in examples]) + 1e-9
    degradations = np.minimum(errors / errors.min(axis=1, keepdims=True), MAX_DEGRADATION)
    forests = tuple(grow_regressor(table, column, TREES, MIN_LEAF, seed) for column in degradations.T)
    return Recommender(KIND, {0: Group(labels, ranges, len(examples), forests)}, credit)
