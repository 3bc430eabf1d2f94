"""A pretrained network is a model that needs no fit. Its hyperparameters say how it is shown the series."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from telescope_core import stl
from telescope_core.arrays import Floats
from tspo.combining.distribution import GRID, Distribution, from_quantiles, stack
from tspo.features.ids import Shape, covariate_feature, expand
from tspo.features.table import features_of, is_known_ahead, time_columns
from tspo.models.base import Model, Options
from tspo.preparation.component import Component
from tspo.preparation.stages.baseline import Mask
from tspo.pretrained import network, tuning
from tspo.pretrained.checkpoint import Checkpoint, Unavailable
from tspo.pretrained.families.base import TORCH, Example, Query, Traits
from tspo.pretrained.loading import describe
from tspo.recipe import Individual, Inputs, Recipe, params

# A query comes with the centre and the unit that undo its scaling.
Shown = tuple[Query, float, float]

NAME = "pretrained"
# Each input costs as much time as the series itself, so only this many are shown, first those with an effect.
MAX_INPUTS = 8
# With a smaller share of its context observed, a model gets the filled values, which at least hold the level.
FEWEST_OBSERVED = 0.25
# Under a tight budget the context falls by powers of two, down to a length that still shows a few short cycles.
SHORTEST_CONTEXT = 64
# A shorter context shows too little of a covariate's effect, so below it the covariates are regressed out instead.
SHORTEST_WITH_INPUTS = 256
# The examples of one step of fine-tuning have about this many patches in all, which bounds its time and memory.
STEP_PATCHES = 320
# Fine-tuning sees each horizon of the past at most about this many times, so that it does not memorise them.
TUNING_PASSES = 3
# Most examples start at the cut-off's place in the cycle, as the forecast does. For variety, this share does not.
UNALIGNED_SHARE = 0.25


def needs_network(individual: Individual) -> bool:
    """Tell whether it is a pretrained model, or a learner that starts from the forecast of one."""
    return NAME in (individual.model, dict(individual.params).get("start"))


def checkpoint_of(individual: Individual) -> Checkpoint | None:
    given = dict(individual.params)
    if not (needs_network(individual) and given.get("checkpoint")):
        return None
    return Checkpoint(str(given["checkpoint"]), str(given.get("revision", "")))


def checkpoints_of(recipe: Recipe) -> set[Checkpoint]:
    return {checkpoint for each in recipe.individuals if (checkpoint := checkpoint_of(each))}


def is_pretrained(recipe: Recipe) -> bool:
    return any(each.model == NAME for each in recipe.individuals)


def is_together(individual: Individual) -> bool:
    return individual.model == NAME and bool(dict(individual.params).get("together"))


def is_untuned(recipe: Recipe) -> bool:
    """Tell whether the recipe asks for fine-tuning and has no adapter yet."""
    return any(
        each.model == NAME and dict(each.params).get("tuned") and not each.adapter for each in recipe.individuals
    )


def checkpoint_params(checkpoint: Checkpoint) -> dict[str, str]:
    return {"checkpoint": checkpoint.name, "revision": checkpoint.revision}


def model_name(checkpoint: str) -> str:
    """Return the name under which a search counts this checkpoint's evaluations."""
    return f"{NAME} {checkpoint}"


def heeding(recipe: Recipe, inputs: Inputs) -> Recipe:
    """Give a pretrained recipe a diagnosis, if nothing else would take out the holidays and events in `inputs`."""
    if is_pretrained(recipe) and (inputs.holidays or inputs.events) and not recipe.scheme.regress:
        return replace(recipe, scheme=replace(recipe.scheme, diagnose=True))
    return recipe


def context_of(recipe: Recipe) -> int:
    return max(Pretrained(each, 0).params["context"] for each in recipe.individuals if each.model == NAME)


def cheaper(recipe: Recipe, length: int) -> Iterator[Recipe]:
    """Yield the recipe, and then ever cheaper forms of it for series of this length."""
    place = [each.model for each in recipe.individuals].index(NAME)
    while True:
        yield recipe
        scheme, individual = recipe.scheme, recipe.individuals[place]
        context = 2 ** (int(min(context_of(recipe), length) - 1).bit_length() - 1)
        if context < SHORTEST_WITH_INPUTS and individual.features and scheme.inputs:
            scheme, individual = replace(scheme, regress=True), replace(individual, features=())
        elif context >= SHORTEST_CONTEXT:
            individual = replace(individual, params=params(dict(individual.params) | {"context": context}))
        else:
            return
        recipe = Recipe(scheme, (*recipe.individuals[:place], individual, *recipe.individuals[place + 1 :]))


def offered_inputs(shape: Shape) -> tuple[str, ...]:
    """List the features that a pretrained model can take as covariates."""
    covariates = dict.fromkeys(covariate_feature(each.split(":", 2)[2], 0) for each in shape.covariates)
    calendar = [f"calendar:{field}" for field in shape.calendar if field in ("weekend", "day")]
    return (*covariates, *(["season"] if shape.periods else []), *expand(["fourier"], shape), *calendar)


def patches(individual: Individual, traits: Traits, shape: Shape, horizon: int, own_share: float = 1.0) -> float:
    """Estimate how many patches the network reads for one forecast.

    Series that are read together share some covariates. `own_share` is the share that is still read for each series.
    """
    features = expand(individual.features, shape)
    covariates = len({each.split(":", 2)[2] for each in features if each.startswith("covariate:")})
    patterns = sum(2 if each.startswith("fourier:") else 1 for each in features if not each.startswith("covariate:"))
    rows = 1 + min(covariates + patterns, MAX_INPUTS) * (own_share if is_together(individual) else 1)
    return rows * traits.patches(min(Pretrained(individual, 0).params["context"], shape.length), horizon)


class Pretrained(Model):
    """It sees the last `context` values, upside down with `flip`, and its features as covariates.

    With `together`, it reads the series of a group in one call, all up to the same time, and they inform each other.
    With `tuned`, a search gives it an adapter before it is scored.
    """

    library = TORCH
    cost = 1.0
    gives_quantiles = True
    options: ClassVar[Options] = {
        "checkpoint": "",
        "revision": "",
        "context": 2_048,
        "flip": False,
        "together": False,
        "tuned": False,
    }

    @classmethod
    def libraries(cls, individual: Individual) -> set[str]:
        checkpoint = checkpoint_of(individual)
        return set(describe(checkpoint).modules) if checkpoint else {TORCH}

    @property
    def _checkpoint(self) -> Checkpoint:
        if (checkpoint := checkpoint_of(self.individual)) is None:
            raise Unavailable("A recipe has a pretrained member, but names no checkpoint. Run the search anew.")
        return checkpoint

    @classmethod
    def distributions(cls, requests: Sequence[tuple[Any, Sequence[Component]]], horizon: int) -> list[Distribution]:
        """Series that are not read together are still batched into one call, in which none sees another."""
        results, asked = {}, {pasts[0].peers.index for _, pasts in requests}
        batches: dict[tuple[Checkpoint, str, str], list[int]] = defaultdict(list)
        for index, (model, pasts) in enumerate(requests):
            if is_together(model.individual) and len(pasts[0].peers.panel) > 1:
                results[index] = stack([model._among_peers(past, horizon, asked) for past in pasts])
            else:
                batches[model._checkpoint, pasts[0].device, model.individual.adapter].append(index)
        for (_, device, _), indexes in batches.items():
            shown = [requests[index][0]._show(past, horizon) for index in indexes for past in requests[index][1]]
            forecasts = requests[indexes[0]][0]._ask(shown, device, horizon, together=False)
            ends = np.cumsum([len(requests[index][1]) for index in indexes])
            results |= {index: forecasts[end - len(requests[index][1]) : end] for index, end in zip(indexes, ends)}
        return [results[index] for index in range(len(requests))]

    def tuned_on(self, pasts: Sequence[Component], horizon: int, seconds: float) -> str:
        """Learn an adapter from examples that lie wholly in these pasts."""
        rng, context = np.random.default_rng(self.seed), self.params["context"]
        counts = np.array([max(len(each.values) - horizon - context + 1, 0) for each in pasts])

        def example() -> Example:
            past = pasts[place := rng.choice(len(pasts), p=counts / counts.sum())]
            back = int(rng.integers(counts[place]))
            if rng.random() >= UNALIGNED_SHARE:
                back -= back % math.gcd(horizon, past.cycle)
            stop = len(past.values) - horizon - back
            query, centre, unit = self._show(replace(past, values=past.values[:stop]), horizon)
            return query, (past.values[stop : stop + horizon] - centre) / (unit or np.nan)

        rows, patch = 1 + len(self._show(pasts[0], 0)[0].past), describe(self._checkpoint).traits.patch
        size = max(round(STEP_PATCHES * patch / (context + horizon) / rows), 2)
        steps = math.ceil(TUNING_PASSES * counts.sum() / horizon / size)
        return tuning.tune(
            self._checkpoint, pasts[0].device, lambda: [example() for _ in range(size)], steps, seconds, self.seed
        )

    def _ask(self, shown: Sequence[Shown], device: str, horizon: int, together: bool) -> Distribution:
        (queries, centres, units), adapter = zip(*shown), self.individual.adapter
        probabilities, scaled = network.predict(self._checkpoint, device, queries, horizon, together, adapter)
        # A negative unit reverses the order of the quantiles, which `from_quantiles` sorts again.
        return from_quantiles(np.array(centres)[:, None, None] + np.array(units)[:, None, None] * scaled, probabilities)

    def _among_peers(self, past: Component, horizon: int, asked: set[int]) -> Distribution:
        """Forecast the series' whole group in one call, keep that for the others, and return this series' row.

        Where a search scores several series of a group, the `asked` ones, its folds save time by reading only those.
        """
        peers = past.peers
        group, time = peers.panel.group_of(peers.index), peers.time(peers.stop)
        # Each series that ends at another time would need a call of its own with all the others cut there.
        is_final = peers.is_final
        if not is_final and len(sample := [each for each in group if each in asked]) > 1:
            group = sample

        def forecast_all() -> dict[int, Distribution]:
            alike = [each for each in group if (peers.panel.start(each) + len(peers.panel[each]) == time) == is_final]
            pasts = {index: found for index in alike if (found := peers.component_of(index))}
            shown = [self._show(each, horizon) for each in pasts.values()]
            forecasts = self._ask(shown, past.device, horizon, together=True)
            return {index: forecasts[row : row + 1] for row, index in enumerate(pasts)}

        times = (peers.time(peers.prepared), time, is_final, horizon)
        key = (self.individual, peers.scheme, peers.component, tuple(group), times)
        return peers.panel.shared(key, forecast_all, 8 * len(group) * horizon * len(GRID))[peers.index]

    def _show(self, past: Component, horizon: int) -> Shown:
        """The values are standardised, because the network has only single precision."""
        start = max(past.stop - max(self.params["context"], 1), past.start)
        values = past.values[start - past.start :]
        centre, unit = float(values.mean()), _deviation(values) * (-1 if self.params["flip"] else 1)
        target = (values - centre) / unit if unit else np.zeros(len(values))
        columns = [*self._covariates(past, start, target, horizon), *self._patterns(past, start, horizon)]
        varying = [
            (column - column[: len(values)].mean()) / deviation
            for column in columns
            if (deviation := _deviation(column[: len(values)]))
        ][:MAX_INPUTS]
        ended = tuple(each for each in varying if len(each) == len(values))
        target = np.where(self._gaps(past, start), np.nan, target)
        return Query(target, ended, tuple(each for each in varying if len(each) > len(values))), centre, unit

    def _gaps(self, past: Component, start: int) -> Mask:
        """Mark the gaps to show as NaN, for a model that takes gaps and sees the series as it was read."""
        is_as_read = past.restoration is None and past.peers.scheme.decomposition == "none"
        if is_as_read and describe(self._checkpoint).traits.takes_gaps:
            gaps = np.isnan(past.peers.series.values[start : past.stop])
            if (~gaps).sum() >= FEWEST_OBSERVED * len(gaps):
                return gaps
        return np.zeros(past.stop - start, dtype=bool)

    def _covariates(self, past: Component, start: int, target: Floats, horizon: int) -> list[Floats]:
        """Return one column for each covariate. The network finds lags by itself, so none is lagged."""
        features = self.individual.features
        named = {each.split(":", 2)[2] for each in features if each.startswith("covariate:")}
        columns = []
        for name in dict.fromkeys([*(each.name for each in past.effects), *past.inputs.names]):
            if name in named or "covariates" in features:
                end = past.stop if name in past.inputs.lagged else past.stop + horizon
                table = past.inputs.columns(name, 0, start, end)
                columns += [table[:, 0] if table.shape[1] == 1 else _encoded(table, target)] if table.size else []
        return columns

    def _patterns(self, past: Component, start: int, horizon: int) -> list[Floats]:
        """Return the columns of the continued season, the Fourier terms and the calendar fields."""
        features = [each for each in self.individual.features if not each.startswith("covariate")]
        ids = [each for each in features_of(features, past) if is_known_ahead(each) and each != "season"]
        season = [_season(past, horizon)[start - past.start :]] if "season" in features else []
        return [*season, *time_columns(ids, past, start, horizon).T]


def _season(past: Component, horizon: int) -> Floats:
    """Return the decomposition's season, or STL's if the scheme has none."""
    if not past.seasons:
        seasons = stl.decompose(past.values, past.periods, span=stl.DRIFTING, shrink=True)[1]
        past = replace(past, seasons=seasons, season_start=past.start)
    return past.season(horizon)


def _encoded(table: Floats, target: Floats) -> Floats:
    """Reduce categories, or kinds of holiday, to the one column that explains the past best."""
    past = table[: len(target)]
    return table @ np.linalg.lstsq(past - past.mean(axis=0), target, rcond=None)[0]


def _deviation(values: Floats) -> float:
    """Compute the standard deviation without squaring numbers that would overflow."""
    span = float(np.ptp(values))
    return span * float((values / span).std()) if 0 < span < math.inf else 0.0
