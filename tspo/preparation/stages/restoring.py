"""This stage puts what a diagnosis took out back into a forecast: effects, closures and clock changes."""

from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox
from tspo.combining.distribution import Distribution
from tspo.preparation.stages.calendar.clock import local_positions
from tspo.preparation.stages.closures import Closures
from tspo.preparation.stages.diagnosis import Diagnosis
from tspo.series import Grid, TimeSeries


@dataclass(frozen=True, eq=False)
class Restoration:
    """It serves a forecast of `series` from `stop`. Only the first component gets the effects, so the parts add up.

    Where `series` is on the wall clock, `elapsed` has the grid and the stop that the user's steps count from.
    """

    diagnosis: Diagnosis
    series: TimeSeries
    stop: int
    transform: BoxCox
    regress: bool
    is_first: bool
    elapsed: tuple[Grid, int] | None

    def apply(self, forecast: Distribution, past: Floats, others: Floats, horizon: int) -> Distribution:
        """`others` estimates the sum of the other components, because a relative effect needs the whole level."""
        steps, transform = len(forecast.point), self.transform
        if self.is_first and (restore := self.diagnosis.restoring(self.series, self.stop, steps, self.regress)):
            forecast = forecast.through(
                lambda part: (transform.apply(restore(transform.invert(part.T + others))) - others).T
            )
        # A counter stands still while it is closed, and does not fall to zero.
        closures = Closures() if self.diagnosis.counter else self.diagnosis.closures
        closed = closures.ahead(self.series, self.diagnosis.inputs, self.stop, steps)
        point = np.where(closed, transform.apply(np.zeros(1)) if self.is_first else 0, forecast.point)
        offsets = None if forecast.offsets is None else np.where(closed[:, None], 0, forecast.offsets)
        if self.elapsed is None:
            return Distribution(point, offsets)
        grid, stop = self.elapsed
        places = (local_positions(grid, stop, stop + horizon) - self.stop).clip(-len(past), steps - 1)
        # The hour that comes twice may begin with one that has been seen.
        return Distribution(np.r_[point, past][places], None if offsets is None else offsets[places.clip(0)])
