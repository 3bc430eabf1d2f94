"""Among many workers, the first to decompose a block's folds passes the result on, so that the others need not."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from tspo.evaluation.folds import Block
from tspo.evaluation.tasks import Evaluate, Job
from tspo.pipeline.fitting import quietly
from tspo.preparation.stages.decompositions import Parts
from tspo.preparation.workbench import Diagnoses

# What took less time than this to make is made again, because sending it would take a good part of that.
WORTH_SENDING_SECONDS = 0.05


@dataclass
class Groundwork:
    """What all candidates of one scheme need of one block: its diagnosis, and the parts of the past of each fold."""

    diagnoses: Diagnoses = field(default_factory=dict)
    parts: dict[int, Parts] = field(default_factory=dict)

    def add(self, other: "Groundwork") -> None:
        self.diagnoses |= other.diagnoses
        self.parts |= other.parts


@dataclass(frozen=True)
class EvaluateAndShare:
    """It gives the evaluation's value, and for each block the groundwork that was not `known` and was slow to make."""

    evaluation: Evaluate
    known: Mapping[Block, Groundwork] = field(compare=False)

    @property
    def modules(self) -> Collection[str]:
        return self.evaluation.modules

    def __call__(self, job: Job) -> tuple[Any, dict[Block, Groundwork]]:
        with quietly():
            made = {block: self._prepare(job, block) for block in self.evaluation.blocks}
        return self.evaluation(job), made

    def _prepare(self, job: Job, block: Block) -> Groundwork:
        """Fill the worker's cache, from which the evaluation then takes the components."""
        scheme, known, bench = self.evaluation.candidate.scheme, self.known[block], job.bench(block.series, block.first)
        bench.adopt(known.diagnoses)
        preparation, started = bench.prepare(scheme, block.stops[0]), time.process_time()
        folds = {stop: bench.components(scheme, preparation, stop, known.parts.get(stop)) for stop in block.stops}
        made = Groundwork({} if known.diagnoses else bench.diagnoses(block.stops[0]))
        if not known.parts and scheme.decomposition != "none" and time.process_time() - started > WORTH_SENDING_SECONDS:
            made.parts = {stop: Parts(tuple(it.values for it in each), each[0].seasons) for stop, each in folds.items()}
        return made
