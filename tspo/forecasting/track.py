"""The forecasts that one series was given before its updates, as they were made."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.storage.arrays import decoded, encoded

# These are the columns of `Track.made`. The low and the high end of each interval follow them.
POINT, OVERRIDDEN, BELOW, ABOVE, BOUNDS = range(5)


@dataclass(frozen=True, eq=False)
class Track:
    """`made` goes by forecast, step and column, and `stops` are the positions of the forecasts' first steps.

    `BELOW` and `ABOVE` are the distances to the ends of the 80% interval, were there no bounds. `OVERRIDDEN` is the
    forecast after the user's overrides. The oldest forecasts are kept only as the `settled` sums of their errors: a
    row for tspo's own, and one for the overridden. The ensemble's `weights` are those that the search gave, and each
    forecast's intervals were wider than the search's by its entry in `factors`. `factor` is that of the next forecast.
    `alarm` says what was last found amiss, when the series had `alarm_length` values.
    """

    weights: tuple[float, ...]
    stops: Ints
    made: Floats
    factors: Floats
    settled: Floats
    factor: float = 1.0
    has_overrides: bool = False
    alarm: str | None = None
    alarm_length: int = 0

    def shifted(self, offset: int) -> "Track":
        """The same forecasts, for a series that starts `offset` positions later."""
        return replace(self, stops=self.stops - offset, alarm_length=self.alarm_length - offset)

    def to_plain(self) -> dict[str, Any]:
        arrays = {name: encoded(getattr(self, name)) for name in ("made", "factors", "settled")}
        return vars(self) | arrays | {"stops": self.stops.tolist(), "shape": list(self.made.shape)}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Track":
        return cls(
            tuple(plain["weights"]),
            np.array(plain["stops"], dtype=np.int64),
            decoded(plain["made"]).reshape(plain["shape"]),
            decoded(plain["factors"]),
            decoded(plain["settled"]).reshape(2, -1),
            *(plain[name] for name in ("factor", "has_overrides", "alarm", "alarm_length")),
        )
