"""From the recipes that a search has chosen to an answer for each of its series."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from tspo.combining.weights import MAX_CHALLENGERS
from tspo.evaluation.tasks import Refit
from tspo.evolution.loop import Evolution
from tspo.pipeline.ensemble import Ensemble
from tspo.pipeline.forecaster import Forecaster, Member
from tspo.pipeline.recipe import Recipe
from tspo.run.search.allowance import Allowance
from tspo.run.search.answer import Answer
from tspo.run.search.context import SearchContext
from tspo.run.search.findings import Findings, error_model, quantile_share, summarise_search

# A refit sees more data than a fold's fit, and the machine may be busier by then.
REFIT_MARGIN = 1.5
# For choosing the ensemble: some seconds, more where tasks are in flight, and a share of the allowance up to a limit.
WIND_DOWN_SECONDS = {False: 0.05, True: 0.3}
WIND_DOWN_SHARE = 0.03
WIND_DOWN_LIMIT = 10.0
# An ensemble stands without the members that could not be refitted while the others hold this much of the weight.
MIN_REFITTED_WEIGHT = 0.5


class Refitter:
    """`telescopes` are the finished answers, by series index. `seconds_for` estimates a recipe's refit on one."""

    def __init__(
        self,
        context: SearchContext,
        evolution: Evolution,
        allowance: Allowance,
        telescopes: dict[int, Forecaster],
        seconds_for: Callable[[Recipe], float],
    ) -> None:
        self._context, self._evolution, self._allowance = context, evolution, allowance
        self._telescopes, self._seconds_for = telescopes, seconds_for
        self._members: dict[tuple[int, Recipe], Member | None] = {
            (index, evolution.references["telescope"]): each.members[0] for index, each in telescopes.items()
        }
        self._choices: list[Ensemble] = []
        self._findings: dict[tuple[Ensemble, Recipe], Findings] = {}
        self._are_seeds_settled = False

    def settle_seeds(self) -> None:
        """If their ensemble has been refitted, only challengers may still need that."""
        self._are_seeds_settled = bool(self._choices)

    def reserve(self, recipes: Sequence[Recipe]) -> None:
        """Set aside the time to refit the dearest of these that have not been refitted yet."""
        if not self._allowance.is_timed:
            return
        first, executor = next(iter(self._telescopes)), self._context.executor
        seeds = {seed.recipe for seed in self._evolution.seeds} if self._are_seeds_settled else set()
        pending = [each for each in recipes if (first, each) not in self._members and each not in seeds]
        most = MAX_CHALLENGERS if self._are_seeds_settled else self._evolution.weighting.max_seeds
        costs = sorted(map(self._seconds_for, pending), reverse=True)[:most]
        refit = max(sum(costs) * len(self._telescopes) / executor.width, max(costs, default=0.0))
        wind_down = min(WIND_DOWN_SHARE * self._allowance.seconds, WIND_DOWN_LIMIT)
        self._allowance.reserve = REFIT_MARGIN * refit + WIND_DOWN_SECONDS[executor.has_workers] + wind_down

    def choose_and_refit(self) -> None:
        ensemble, winner = self._evolution.ensemble(), self._evolution.winner()
        if ensemble is None or winner is None:
            return
        self._choices.append(ensemble)
        tasks = [
            Refit(index, recipe, telescope.plan.horizon)
            for index, telescope in self._telescopes.items()
            for recipe in dict.fromkeys([winner, *ensemble.recipes])
            if (index, recipe) not in self._members
        ]
        limit = self._evolution.problem.genes.space.settings.time_limit
        for task, outcome in self._context.executor.run(tasks, self._allowance.is_over, limit):
            self._members[task.series, task.recipe] = outcome.value
            if outcome.error is not None:
                self._context.progress.notice(
                    f"A pipeline was left out, because its final refit failed: {outcome.error}"
                )

    def answers(self) -> dict[int, Answer]:
        """From the members that were refitted in time."""
        ranked = sorted(self._evolution.finalists(), key=self._evolution.error)
        self._findings = {}
        return {index: answer for index in self._telescopes if (answer := self._answer(index, ranked))}

    def _answer(self, index: int, ranked: list[Recipe]) -> Answer | None:
        evolution = self._evolution
        recipes = [*ranked, *(recipe for choice in self._choices for recipe in choice.recipes)]
        fitted = {recipe: member for recipe in recipes if (member := self._members.get((index, recipe)))}
        winner = next((each for each in ranked if each in fitted), None)
        if winner is None:
            return None
        ensemble = Ensemble((winner,))
        for choice in self._choices:
            kept = [
                (r, w) for r, w in zip(choice.recipes, choice.weights) if r in fitted and evolution.store.is_complete(r)
            ]
            if (total := sum(weight for _, weight in kept)) >= MIN_REFITTED_WEIGHT:
                ensemble = Ensemble(tuple(r for r, _ in kept), tuple(w / total for _, w in kept), choice.trim)
        telescope = self._telescopes[index]

        def forecaster(chosen: Ensemble) -> Forecaster:
            if len(self._telescopes) > 1:
                # Pooled folds are those of other series. This one's own Telescope errors say more about its intervals.
                errors = replace(telescope.plan.errors, own_share=quantile_share(evolution, chosen))
            else:
                errors = error_model(evolution, chosen, telescope.series.values)
            plan = replace(telescope.plan, ensemble=chosen, errors=errors)
            return Forecaster(plan, telescope.series, tuple(fitted[recipe] for recipe in chosen.recipes))

        if (ensemble, winner) not in self._findings:
            self._findings[ensemble, winner] = summarise_search(evolution, ensemble, winner)
        return Answer(forecaster(ensemble), forecaster(Ensemble((winner,))), self._findings[ensemble, winner])
