"""A feature is named by an id, and a group stands for all the ids of one kind that suit a series.

An id is a kind and its arguments, joined by colons: `lag:12`, `fourier:168:2`, `calendar:month`, or
`covariate:0:price` for the price without a lag. `change:7:price` is the price less that of 7 steps before, and
`relative:7:price` the price less its mean over the 7 steps up to the origin. The package `constructed` has the others.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tspo.features.calendar import FIELDS
from tspo.features.constructed.grammar import is_constructed, parse

GROUPS = ("lags", "means", "seasonals", "calendar", "fourier", "harmonics", "covariates", "cycles", "changes")
# A search puts the constructed features that suit its series in place of this group.
CONSTRUCTED = "constructed"
# In `change` and `relative`, this stands for the sum of the effects of all inputs that are known ahead.
EFFECTS = "(effects)"
_COUNT = r"[1-9]\d{0,6}"
_ID = re.compile(
    rf"(lag|mean|seasonal):{_COUNT}|seasonal_(mean|median):{_COUNT}:{_COUNT}|fourier:{_COUNT}(\.\d+)?:{_COUNT}"
    rf"|calendar:({'|'.join(FIELDS)})|season|tsfresh:{_COUNT}:\w.*|covariate:\d{{1,4}}:.+"
    rf"|(change|relative):{_COUNT}:.+"
)
# Up to here every lag is a feature. Beyond, neighbours say the same, and the lags thin out.
DENSE_LAGS = 24
# A series without a season looks back this far, as if it were a year of months.
PLAIN_WINDOW = 12
# A few harmonics give a season its rough shape, and more would mostly fit noise.
HARMONICS = 4
# A seasonal median of few cycles follows a changing season, and one of many has less noise.
SEASONAL_CYCLES = (3, 8)


@dataclass(frozen=True)
class Shape:
    """These facts decide which features suit a series. A `window` of 0 means two cycles. `covariates` are ids."""

    length: int
    periods: tuple[int, ...]
    calendar: tuple[str, ...]
    window: int = 0
    covariates: tuple[str, ...] = ()

    @property
    def reach(self) -> int:
        """Lags and windows look back this far: at most a third of the series, so that rows are left to learn from."""
        wanted = max(2 * self.periods[0], PLAIN_WINDOW // 2) if self.periods else PLAIN_WINDOW
        return self.window or max(1, min(wanted, self.length // 3))


def covariate_feature(name: str, lag: int) -> str:
    return f"covariate:{lag}:{name}"


def is_feature(name: str) -> bool:
    """A constructed feature that cannot be read raises an error that says why."""
    return (
        bool(parse(name)) if is_constructed(name) else name in (*GROUPS, CONSTRUCTED) or _ID.fullmatch(name) is not None
    )


@lru_cache(maxsize=8_192)
def look_back(feature: str) -> int:
    """Count the values up to the origin that the feature reads, which is 0 for one that is known ahead."""
    kind, *arguments = feature.split(":")
    if kind in ("lag", "mean", "seasonal", "tsfresh"):
        return int(arguments[0])
    return int(arguments[0]) * int(arguments[1]) if kind.startswith("seasonal_") else 0


def expand(features: Iterable[str], shape: Shape) -> tuple[str, ...]:
    """Replace each group by its members, and sort the ids."""
    return tuple(
        sorted(
            {
                each
                for name in features
                if name != CONSTRUCTED
                for each in (_group(name, shape) if name in GROUPS else [name])
            }
        )
    )


def _group(name: str, shape: Shape) -> list[str]:
    reach, periods = shape.reach, shape.periods
    fitting = [period for period in periods if 3 * period <= shape.length]
    if name == "lags":
        sparse = np.geomspace(DENSE_LAGS, max(reach, DENSE_LAGS), 10).round().astype(int).tolist()
        lags = {lag for lag in [*range(1, DENSE_LAGS + 1), *sparse] if lag <= reach}
        # With the value one period before the origin, a model can tell how unusual the latest value is.
        return [f"lag:{lag}" for lag in lags | {period + 1 for period in fitting if not shape.window}]
    if name == "means":
        windows = {3, 6, reach // 2, reach, *([] if shape.window else [*fitting, 4 * reach, 12 * reach])}
        return [f"mean:{window}" for window in windows if 1 < window <= max(shape.window or shape.length // 3, 2)]
    if name == "seasonals":
        medians = [(p, cycles) for p in fitting for cycles in SEASONAL_CYCLES if 2.5 * p * cycles <= shape.length]
        return [f"seasonal:{period}" for period in fitting] + [f"seasonal_median:{p}:{k}" for p, k in medians]
    if name == "covariates":
        return list(shape.covariates)
    if name == "cycles":
        return [f"seasonal:{count * p}" for p in fitting[:1] for count in (2, 3) if 3 * count * p <= shape.length]
    if name == "changes":
        return _changes(shape.covariates, fitting)
    if name == "calendar":
        return [f"calendar:{field}" for field in shape.calendar]
    orders = range(1, 2 if name == "fourier" else HARMONICS + 1)
    return [f"fourier:{period}:{order}" for period in periods for order in orders if 2 * order <= period]


def _changes(covariates: tuple[str, ...], periods: list[int]) -> list[str]:
    prefix = covariate_feature("", 0)
    names = [each.removeprefix(prefix) for each in covariates if each.startswith(prefix)]
    spans = [("change", lag) for lag in (1, *periods[:2])] + [("relative", window) for window in (1, *periods[:1])]
    names += [EFFECTS] if len(names) > 1 else []
    return [f"{kind}:{span}:{name}" for name in names for kind, span in spans]
