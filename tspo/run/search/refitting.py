"""From the recipes that a search has chosen to the answer for its series."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from tspo.combining.weights import MAX_CHALLENGERS
from tspo.evaluation.tasks import Refit
from tspo.evolution.loop import Evolution
from tspo.executors.base import Executor
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import Forecaster, Member
from tspo.recipe import Recipe
from tspo.run.search.allowance import Allowance
from tspo.run.search.answer import Answer
from tspo.run.search.context import SearchContext
from tspo.run.search.findings import error_model, summarise_search

# A refit sees more data than a fold's fit, and the machine may be busier by then.
REFIT_MARGIN = 1.5
# For choosing the ensemble: some seconds, more where tasks are in flight, and a share of the allowance up to a limit.
WIND_DOWN_SECONDS = {False: 0.05, True: 0.3}
WIND_DOWN_SHARE = 0.03
WIND_DOWN_LIMIT = 10.0
# An ensemble stands without the members that could not be refitted while the others hold this much of the weight.
MIN_REFITTED_WEIGHT = 0.5


def wind_down_seconds(allowance: Allowance, executor: Executor) -> float:
    return WIND_DOWN_SECONDS[executor.has_workers] + min(WIND_DOWN_SHARE * allowance.seconds, WIND_DOWN_LIMIT)


class Refitter:
    """For the series `index`, whose answer so far is `telescope`. `seconds_for` estimates a recipe's refit."""

    def __init__(
        self,
        context: SearchContext,
        evolution: Evolution,
        allowance: Allowance,
        seconds_for: Callable[[Recipe], float],
        index: int,
        telescope: Forecaster,
    ) -> None:
        self._context, self._evolution, self._allowance = context, evolution, allowance
        self._index, self._telescope, self._seconds_for = index, telescope, seconds_for
        self._members: dict[Recipe, Member | None] = {evolution.references["telescope"]: telescope.members[0]}
        self._choices: list[Ensemble] = []
        self._are_seeds_settled = False

    def reserve(self, recipes: Sequence[Recipe]) -> None:
        """Set aside the time to refit the dearest of these that have not been refitted yet."""
        seeds = {seed.recipe for seed in self._evolution.seeds} if self._are_seeds_settled else set()
        pending = [each for each in recipes if each not in self._members and each not in seeds]
        most = MAX_CHALLENGERS if self._are_seeds_settled else self._evolution.weighting.max_seeds
        costs, executor = sorted(map(self._seconds_for, pending), reverse=True)[:most], self._context.executor
        refit = max(sum(costs) / executor.width, max(costs, default=0.0))
        self._allowance.reserve = REFIT_MARGIN * refit + wind_down_seconds(self._allowance, executor)

    def secure(self, has_all_seeds: bool) -> None:
        """From here on, running out of time costs only what the later seeds and evolution would have added."""
        self.finish()
        self._are_seeds_settled = has_all_seeds and bool(self._choices)

    def secure_early(self) -> bool:
        """Whether the search may go on after its seeds have run out of time."""
        return False

    def finish(self) -> None:
        ensemble, winner = self._evolution.ensemble(), self._evolution.winner()
        if ensemble is None or winner is None:
            return
        self._choices.append(ensemble)
        self.refit([each for each in dict.fromkeys([winner, *ensemble.recipes]) if each not in self._members])

    def refit(self, recipes: Sequence[Recipe]) -> tuple[list[Recipe], float]:
        """Fit these to the whole series. It returns those that were done in time, and the seconds of work."""
        tasks = [Refit(self._index, each, self._telescope.plan.horizon) for each in recipes]
        limit, seconds = self._evolution.problem.genes.space.settings.time_limit, 0.0
        for task, outcome in self._context.executor.run(tasks, self._allowance.is_over, limit):
            self._members[task.recipe] = outcome.value
            seconds += outcome.seconds
            if outcome.error is not None:
                self._context.progress.notice(
                    f"A pipeline was left out, because its final refit failed: {outcome.error}"
                )
        return [each for each in recipes if self._members.get(each)], seconds

    def answers(self) -> dict[int, Answer]:
        """From the members that were refitted in time."""
        evolution, telescope = self._evolution, self._telescope
        fitted = {recipe: member for recipe, member in self._members.items() if member}
        winner = min((each for each in evolution.finalists() if each in fitted), key=evolution.error, default=None)
        if winner is None:
            return {}

        def is_ready(recipe: Recipe) -> bool:
            return recipe in fitted and evolution.may_join(recipe)

        standing = [each for each in self._choices if each.share_of(is_ready) >= MIN_REFITTED_WEIGHT]
        ensemble = (standing and standing[-1].restricted(is_ready)) or Ensemble((winner,))

        def forecaster(chosen: Ensemble) -> Forecaster:
            plan = replace(
                telescope.plan, ensemble=chosen, errors=error_model(evolution, chosen, telescope.series.values)
            )
            return Forecaster(plan, telescope.series, tuple(fitted[recipe] for recipe in chosen.recipes))

        pipeline = forecaster(ensemble)
        findings = summarise_search(evolution, ensemble, winner, pipeline.plan.errors, self._context.job.series)
        return {self._index: Answer(pipeline, forecaster(Ensemble((winner,))), findings)}
