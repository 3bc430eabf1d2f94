"""FFORMS learns from real and simulated series, each with the error of every class on its last values."""

from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.errors import InputError
from tspo.evaluation.metrics import mase_scale
from tspo.executors.base import attempt
from tspo.models.statistical import estimates
from tspo.pipeline.fitting import fit_recipe, quietly
from tspo.preparation.workbench import Workbench
from tspo.recommend.classes import MIN_LENGTH, class_names, class_recipe, period_of
from tspo.recommend.simulation import simulate_arima, simulate_ets
from tspo.series import TimeSeries
from tspo.series.gaps import fill_gaps

ARIMAS = ("arma", "arima", "sarima")


@dataclass(frozen=True, eq=False)
class Example:
    """It holds a series' past, and the error on the values after it of each class that could be fitted."""

    past: Floats
    period: int
    errors: dict[str, float]


@dataclass(frozen=True)
class _ClassTrial:
    """This task fits one class to one series, and returns its MASE and the statsforecast model."""

    name: str
    period: int
    stop: int
    modules = ()

    def __call__(self, bench: Workbench) -> tuple[float, Any]:
        past, actual = np.split(bench.series.values, [self.stop])
        fitted = fit_recipe(class_recipe(self.name, self.period), bench, self.stop, len(actual), 0, {})
        error = np.nanmean(np.abs(fitted.forecast(bench, [self.stop], len(actual)).point[0] - actual))
        return float(error) / mase_scale(past, self.period), estimates(fitted.individuals[0].model)


def examples(
    bench: Workbench, horizon: int, simulations: int, seed: tuple[int, ...], periods: tuple[int, ...] | None = None
) -> list[Example]:
    """Label the series, and `simulations` more that come from its ARIMA model and its best ETS model in turn."""
    length = len(bench.series)
    if length <= MIN_LENGTH:
        raise InputError(f"It has {length} values, and training needs {MIN_LENGTH + 1}.")
    stop = max(length - horizon, MIN_LENGTH, length // 2)
    period = period_of(bench, stop, periods)
    observed, models = _label(bench, stop, period)
    smoothers = [model for name, model in models.items() if name.startswith("ets") and model.model_["sigma2"] > 0]
    sources = [(simulate_arima, models[name]) for name in ARIMAS if name in models]
    if smoothers:
        sources.append((simulate_ets, min(smoothers, key=lambda each: each.model_["aicc"])))
    random, found = np.random.default_rng(seed), [observed]
    for simulate, model in islice(cycle(sources), simulations):
        with quietly():
            values = simulate(model, length, random)
        if np.isfinite(values).all():
            found.append(_label(Workbench(TimeSeries(values)), stop, period)[0])
    return [each for each in found if each.errors]


def _label(bench: Workbench, stop: int, period: int) -> tuple[Example, dict[str, Any]]:
    # ARIMA's search is most of the cost. So it runs once, and the form that it finds says which class it stands for.
    searched = "sarima" if period > 1 else "arima"
    errors, models = dict[str, float](), dict[str, Any]()
    for name in [name for name in class_names(period) if name not in ARIMAS] + [searched]:
        error, model = attempt(_ClassTrial(name, period, stop), bench).value or (np.nan, None)
        if name == searched and model is not None:
            _, _, seasonal_p, seasonal_q, _, d, seasonal_d = model.model_["arma"]
            name = "sarima" if seasonal_p or seasonal_q or seasonal_d else "arima" if d else "arma"
        if np.isfinite(error):
            errors[name] = error
            models |= {} if model is None else {name: model}
    return Example(fill_gaps(bench.series.values[:stop], period), period, errors), models
