"""The methods by name. A method is a function from a series' past to what should be fitted to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from telescope_core.stl import DRIFTING
from tspo.errors import InputError
from tspo.evolution.space.definition import Seed
from tspo.evolution.space.file import load_space
from tspo.evolution.space.pretrained import Network, prior_of, seeds_for
from tspo.forecasting.ensemble import Ensemble
from tspo.models.pretrained import is_pretrained
from tspo.models.statistical import MAX_SEASON
from tspo.pipeline.telescope import SEASONAL_NAIVE, TELESCOPE, TELESCOPE_PAPER
from tspo.preparation.workbench import Workbench, cycle_of
from tspo.pretrained.checkpoint import INSTALL, Unavailable
from tspo.pretrained.choice import Pretrained, choose_pretrained
from tspo.pretrained.fetching import obtain
from tspo.pretrained.loading import describe, load
from tspo.progress import Progress
from tspo.recipe import Individual, Recipe, Scheme, params
from tspo.recommend import fforms, star
from tspo.recommend.recommender import Recommender, read_recommender, shipped

# It gets the workbench, the first position that it may not see, the horizon, and where to say what the user must know.
Method = Callable[[Workbench, int, int, Callable[[str], None]], Ensemble]

PRETRAINED = "pretrained"
HYBRID = ("ets", "ann", "theta", "arima", "tbats")


# Methods are sent to workers, so none is a closure.
@dataclass(frozen=True)
class _Always:
    recipe: Recipe

    def __call__(self, bench: Workbench, stop: int, horizon: int, notify: Callable[[str], None]) -> Ensemble:
        return Ensemble((self.recipe,))


@dataclass(frozen=True)
class _Statistical:
    """The model on the whole series; or, where the season is too long for it, on what STL leaves without that."""

    model: str

    def __call__(self, bench: Workbench, stop: int, horizon: int, notify: Callable[[str], None]) -> Ensemble:
        if cycle_of(bench.series, bench.periods(stop), stop) <= MAX_SEASON:
            return Ensemble((Recipe(Scheme(), (Individual(self.model),)),))
        scheme = Scheme(decomposition="stl", settings=params({"span": DRIFTING}))
        return Ensemble((Recipe(scheme, (Individual(self.model), Individual("continued"))),))


def _learner(individual: Individual) -> Method:
    """A learner cannot follow a trend out of the range that it has seen, so it gets the series without a line."""
    return _Always(Recipe(Scheme("boxcox", "line"), (Individual("drift"), individual)))


def _hybrid(bench: Workbench, stop: int, horizon: int, notify: Callable[[str], None]) -> Ensemble:
    recipes = tuple(METHODS[name](bench, stop, horizon, notify).recipes[0] for name in HYBRID)
    return Ensemble(recipes, (1.0,) * len(recipes))


@dataclass(frozen=True)
class _Recommended:
    """A recommender's choice. Without `own`, that of the one that tspo ships."""

    kind: str
    combined: bool = False
    own: Recommender | None = None

    def __call__(self, bench: Workbench, stop: int, horizon: int, notify: Callable[[str], None]) -> Ensemble:
        recommender = self.own or shipped(self.kind)
        if self.kind == star.KIND:
            return Ensemble((star.learner_recipe(star.choose(recommender, bench, stop, notify)),))
        return fforms.choose(recommender, bench, stop, notify, self.combined)


@dataclass(frozen=True)
class _PretrainedSeeds:
    """The mean of those that suit the series, weighted by their priors."""

    seeds: tuple[Seed, ...]
    networks: tuple[Network, ...]
    notices: tuple[str, ...]

    def __call__(self, bench: Workbench, stop: int, horizon: int, notify: Callable[[str], None]) -> Ensemble:
        cycle, weights = cycle_of(bench.series, bench.periods(stop), stop), dict[Recipe, float]()
        has = ("", "inputs" if bench.series.covariates else "no-inputs")
        for seed in self.seeds:
            if seed.needs in has and seed.fits(stop, cycle):
                weights.setdefault(seed.recipe, prior_of(seed, self.networks, bool(bench.series.covariates)))
        for notice in self.notices:
            notify(notice)
        return Ensemble(tuple(weights), tuple(each / sum(weights.values()) for each in weights.values()))


def _pretrained_method(pretrained: Pretrained, progress: Progress | None, device: str) -> Method:
    """Under `auto`, it goes on without a model that cannot be had, as long as another can."""
    if not (choice := choose_pretrained(pretrained, "auto")).names:
        remedy = f"needs the extra for pretrained models. {INSTALL}"
        raise Unavailable(
            f"The method pretrained {remedy if choice.is_auto else 'needs a model. Drop --pretrained none.'}"
        )
    networks, failures = [], {}
    for name in choice.names:
        try:
            checkpoint = obtain(name, progress=progress)
            load(checkpoint, device)
            networks.append(Network(checkpoint, describe(checkpoint).traits))
        except Unavailable as error:
            failures[name] = error
    if failures and (choice.is_named or not networks):
        raise next(iter(failures.values()))
    notices = tuple(f"The forecast was made without {name}. {error}" for name, error in failures.items())
    return _PretrainedSeeds(seeds_for(_default_seeds(), networks), tuple(networks), notices)


@cache
def _default_seeds() -> list[Seed]:
    return [
        each for each in load_space("default").seeds if each.weight and is_pretrained(each.recipe) and not each.is_late
    ]


_RECOMMENDED = {
    "telescope-star": _Recommended(star.KIND),
    "fforms": _Recommended(fforms.KIND),
    "fforms-combined": _Recommended(fforms.KIND, combined=True),
}

METHODS: Mapping[str, Method] = {
    "telescope": _Always(TELESCOPE),
    "telescope-paper": _Always(TELESCOPE_PAPER),
    "telescope-2017": _Always(Recipe(Scheme(), (Individual("telescope-2017"),))),
    **_RECOMMENDED,
    "naive": _Always(Recipe(Scheme(regress=False), (Individual("naive"),))),
    "snaive": _Always(SEASONAL_NAIVE),
    **{name: _Statistical(name) for name in ("theta", "ets", "arima")},
    "tbats": _Always(Recipe(Scheme("boxcox"), (Individual("tbats", params=params({"arma_errors": True})),))),
    "ann": _learner(Individual("nnetar", params=params({"repeats": 20}))),
    **{name: _learner(Individual(name, ("harmonics", "lags"))) for name in ("xgboost", "random-forest", "svr")},
    "hybrid": _hybrid,
}


NAMES = (*METHODS, PRETRAINED)


def find_method(
    name: str, pretrained: Pretrained = "auto", progress: Progress | None = None, device: str = "auto"
) -> Method:
    """One of `NAMES`; or a recommender's, a colon, and the file that `tspo train` wrote."""
    if name == PRETRAINED:
        return _pretrained_method(pretrained, progress, device)
    if choose_pretrained(pretrained, "auto").is_named:
        raise InputError(f"The method {name} uses no pretrained model. Add --method pretrained, or drop --pretrained.")
    first, colon, path = str(name).partition(":")
    if first not in NAMES:
        raise InputError(f"There is no method {first!r}. The methods are {', '.join(NAMES)}.")
    if not colon:
        return METHODS[first]
    if first not in _RECOMMENDED or not path:
        raise InputError(f"Only {', '.join(_RECOMMENDED)} take a file, as in fforms:mine.npz; got {name!r}.")
    chosen = _RECOMMENDED[first]
    return _Recommended(chosen.kind, chosen.combined, read_recommender(Path(path).expanduser(), chosen.kind))
