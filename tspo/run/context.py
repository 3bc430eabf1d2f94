"""What one search works with."""

from collections import Counter
from dataclasses import dataclass, field

from tspo.evaluation.tasks import Job
from tspo.evolution.space.pretrained import Network
from tspo.executors.base import Executor
from tspo.executors.clock import Clock
from tspo.progress import Progress
from tspo.run.settings import SearchSettings
from tspo.storage.journal import Section


@dataclass
class Tally:
    """Counts of individuals, where the seconds went, and the models that were ever completed or skipped for time."""

    evaluations: int = 0
    failed: int = 0
    reused: int = 0
    failures: Counter[str] = field(default_factory=Counter)
    seconds: dict[str, float] = field(default_factory=dict)
    completed: set[str] = field(default_factory=set)
    skipped: set[str] = field(default_factory=set)

    def add(self, other: "Tally") -> None:
        self.evaluations += other.evaluations
        self.failed += other.failed
        self.reused += other.reused
        self.failures += other.failures
        self.seconds |= {model: self.seconds.get(model, 0.0) + each for model, each in other.seconds.items()}
        self.completed |= other.completed
        self.skipped |= other.skipped


@dataclass(frozen=True)
class SearchSetup:
    """What the searches of a run share. The settings' space and seeds suit the pretrained `networks`.

    `epoch` counts how often the run was resumed with much more time. What the clock decided holds for one epoch.
    """

    settings: SearchSettings
    networks: tuple[Network, ...]
    epoch: int


@dataclass(frozen=True)
class SearchContext:
    """The search `name` must have its answer when the clock shows `end` seconds left."""

    setup: SearchSetup
    name: str
    job: Job
    executor: Executor
    journal: Section
    progress: Progress
    clock: Clock
    end: float
    tally: Tally = field(default_factory=Tally)

    @property
    def label(self) -> str:
        """The name in the journal's keys for whatever the clock has a say in."""
        return f"{self.name}.e{self.setup.epoch}" if self.setup.epoch else self.name
