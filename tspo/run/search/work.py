"""Fitting and validating recipes on all the series of a search, a group at a time."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from tspo.combining.distribution import Distribution
from tspo.evaluation.folds import CommonFolds
from tspo.evaluation.group_tasks import RefitGroup, ValidateGroup
from tspo.evaluation.tasks import Job
from tspo.executors.base import Executor, Outcome, T
from tspo.forecasting.borrowing import reads_others
from tspo.forecasting.forecaster import Member
from tspo.forecasting.plan import Plan
from tspo.preparation.workbench import Diagnoses
from tspo.progress import Progress
from tspo.recipe import Recipe
from tspo.run.search.answer import STATES_BYTES

# A task of local models takes at most this many series, so that the workers finish together.
LOCAL_GROUP = 25
# The fitted states of about this many members share the room.
USUAL_MEMBERS = 8


class SeriesWork:
    """`members` and `folds` go by recipe, then by the index of the series.

    `plans` are Telescope's, and get the annotations that the refits find.
    """

    def __init__(
        self,
        job: Job,
        executor: Executor,
        plans: dict[int, Plan],
        stop: Callable[[], bool],
        limit: float | None,
        progress: Progress,
    ) -> None:
        self.members: dict[Recipe, dict[int, Member]] = defaultdict(dict)
        self.folds: dict[Recipe, dict[int, Distribution]] = defaultdict(dict)
        self.failures: Counter[str] = Counter()
        self._failed: dict[Recipe, set[int]] = defaultdict(set)
        self._diagnoses: dict[int, Diagnoses] = defaultdict(dict)
        self.seconds = 0.0
        self._job, self._executor, self.plans, self._stop, self._limit = job, executor, plans, stop, limit
        self._progress = progress

    def refit(self, wanted: Mapping[Recipe, Iterable[int]], with_parts: Collection[Recipe] = ()) -> None:
        """Fit each recipe to its series, in this order, as far as the time goes. None is tried twice."""
        room = STATES_BYTES / len(self._job.series) / USUAL_MEMBERS
        tasks = {}
        for recipe, indexes in wanted.items():
            for group in self._groups(recipe, set(indexes) - self.members[recipe].keys() - self._failed[recipe]):
                # A task is sent only when its turn comes, so it has what the earlier ones have added by then.
                plan, known = self.plans[group[0]], {index: self._diagnoses[index] for index in group}
                tasks[RefitGroup(group, plan.suited(recipe), plan.horizon, room, recipe in with_parts, known)] = recipe
        for task, outcome in self._run(tasks, "refitting"):
            members, failed = self.members[tasks[task]], self._failed[tasks[task]]
            for index, found in zip(task.series, outcome.value or [outcome.error] * len(task.series)):
                if isinstance(found, str):
                    self.failures[found] += 1
                    failed.add(index)
                    continue
                members[index] = found.member
                self._diagnoses[index].update(found.diagnoses)
                if task.recipe.scheme.diagnose and found.annotations != self.plans[index].annotations:
                    self.plans[index] = replace(self.plans[index], annotations=found.annotations)

    def validate(self, wanted: Mapping[Recipe, Iterable[int]], common: CommonFolds) -> None:
        tasks = {
            ValidateGroup(
                tuple(common.blocks[each] for each in group), self.plans[group[0]].suited(recipe), common.horizon
            ): recipe
            for recipe, indexes in wanted.items()
            for group in self._groups(recipe, set(indexes) & common.blocks.keys() - self.folds[recipe].keys())
        }
        for task, outcome in self._run(tasks, "validating"):
            found = zip(task.blocks, outcome.value or ())
            self.folds[tasks[task]] |= {
                block.series: Distribution(it) for block, it in found if not isinstance(it, str)
            }

    def _run(self, tasks: Collection[T], what: str) -> Iterator[tuple[T, Outcome]]:
        for done, finished in enumerate(self._executor.run(tasks, self._stop, self._limit), 1):
            if len(self.plans) > 1:
                self._progress.update(f"{what} {len(self.plans)} series, {done / len(tasks):.0%}", done / len(tasks))
            self.seconds += finished[1].seconds
            if broken := finished[1].broken:
                self._progress.notice(broken.notice)
            else:
                yield finished

    def _groups(self, recipe: Recipe, indexes: set[int]) -> list[tuple[int, ...]]:
        """The groups depend on the data alone, because a batch's shape affects a pretrained model's rounding."""
        groups: dict[object, list[int]] = defaultdict(list)
        for index in sorted(indexes):
            plan, first = self.plans[index], self._job.panel.group_of(index)[0]
            part = 0 if reads_others(recipe) else (index - first) // LOCAL_GROUP
            groups[first, plan.horizon, plan.inputs, part].append(index)
        return list(map(tuple, groups.values()))
