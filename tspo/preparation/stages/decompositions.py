"""A decomposition splits a series into components that add up to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from telescope_core import stl
from telescope_core.anomalies import remove_anomalies
from telescope_core.arrays import Floats
from tspo.recipe import Params, Scheme, with_defaults

# Components of these names still hold the season, so their models must look for it.
SEASONAL = ("series", "season", "detrended")
# These hold both the level and the noise, so their quantiles are the series'. A scheme has one at most.
NOISY = ("series", "adjusted", "error")
COMPONENTS = (*SEASONAL, "adjusted", "trend", "remainder", "error", "profile")
USES = ("all", "strongest", "shortest", "longest")
STL_GROUPINGS = {
    "adjusted": ("adjusted", "season"),
    "detrended": ("trend", "detrended"),
    "three": ("trend", "season", "remainder"),
}


@dataclass(frozen=True)
class Parts:
    components: tuple[Floats, ...]
    seasons: Mapping[int, Floats]


class Decomposition:
    """This base class leaves the series whole. `options` are as a model's, and `names` are the components'."""

    library = "numpy"
    options: ClassVar[Mapping[str, Any]] = {}
    names: tuple[str, ...] = ("series",)

    def __init__(self, settings: Params) -> None:
        self.settings = with_defaults(self.options, settings)

    def split(self, values: Floats, periods: tuple[int, ...]) -> Parts:
        """`periods` come strongest first."""
        return Parts((values,), {})

    def _used(self, periods: tuple[int, ...]) -> tuple[int, ...]:
        ordered = tuple(sorted(periods))
        choices = {"all": periods, "strongest": periods[:1], "shortest": ordered[:1], "longest": ordered[-1:]}
        return choices[self.settings["use"]]


class Line(Decomposition):
    """The trend is the least-squares line."""

    names = ("trend", "detrended")

    def split(self, values: Floats, periods: tuple[int, ...]) -> Parts:
        time = np.arange(len(values)) - (len(values) - 1) / 2
        rise = values - values[0]
        trend = values[0] + rise.mean() + time * (time @ rise) / max(time @ time, 0.5)
        return Parts((trend, values - trend), {})


class Stl(Decomposition):
    """With `anomalies`, the parts add up to the series without those that the generalised ESD test finds."""

    options: ClassVar[Mapping[str, Any]] = {
        "span": stl.PERIODIC,
        "robust": False,
        "shrink": False,
        "anomalies": False,
        "trend_share": 0.0,
        "use": USES,
        "grouping": tuple(STL_GROUPINGS),
    }

    def __init__(self, settings: Params) -> None:
        super().__init__(settings)
        self.library = "statsmodels.tsa.seasonal" if self.settings["robust"] else "scipy.ndimage"
        self.names = STL_GROUPINGS[self.settings["grouping"]]

    def split(self, values: Floats, periods: tuple[int, ...]) -> Parts:
        if self.settings["anomalies"]:
            values = remove_anomalies(values, min(periods, default=1))
        smoothing = {name: self.settings[name] for name in ("span", "robust", "trend_share", "shrink")}
        trend, seasons = stl.decompose(values, self._used(periods), **smoothing)
        season = sum(seasons.values(), np.zeros(len(values)))
        parts = {
            "trend": trend,
            "season": season,
            "adjusted": values - season,
            "detrended": values - trend,
            "remainder": values - trend - season,
        }
        return Parts(tuple(parts[name] for name in self.names), seasons)


class Ssa(Decomposition):
    """This is singular spectrum analysis. A `window` of 0 means one cycle.

    The groups are "equal" runs of the ranked eigenvectors, or the "leading" one and then the stronger and the weaker
    half of the rest, or pyts's split by "frequency".
    """

    library = "pyts.decomposition"
    options: ClassVar[Mapping[str, Any]] = {
        "window": 0,
        "grouping": ("leading", "equal", "frequency"),
    }
    names = ("trend", "season", "remainder")
    # The window must give more eigenvectors than there are groups, and the time grows with its square.
    MIN_WINDOW, MAX_WINDOW = 4, 96

    def split(self, values: Floats, periods: tuple[int, ...]) -> Parts:
        from pyts.decomposition import SingularSpectrumAnalysis

        window = min(self.settings["window"] or max(min(periods, default=0), self.MIN_WINDOW), self.MAX_WINDOW)
        window = min(window, len(values) // 2)
        if window < 3 or values.min() == values.max():
            return Parts((values, np.zeros(len(values)), np.zeros(len(values))), {})
        middle = (window + 1) // 2 + (1 if window > 3 else 0)
        leading = [[0], list(range(1, middle)), list(range(middle, window))]
        groups: Any = {"equal": 3, "frequency": "auto", "leading": leading}[self.settings["grouping"]]
        trend, season, _ = SingularSpectrumAnalysis(window_size=window, groups=groups).transform(values[None, :])[0]
        return Parts((trend, season, values - trend - season), {})


class MedianProfile(Decomposition):
    """The season is the median of the same phase in the `cycles` before; the rest is that forecast's error.

    It looks only backward, so the latest errors are as trustworthy as the earlier ones, unlike STL's last values.
    """

    options: ClassVar[Mapping[str, Any]] = {"cycles": 4, "use": ("longest", "shortest", "strongest")}
    names = ("error", "profile")

    def split(self, values: Floats, periods: tuple[int, ...]) -> Parts:
        if not (used := self._used(periods)):
            return Parts((values, np.zeros(len(values))), {})
        period, cycles = used[0], max(self.settings["cycles"], 1)
        # The first cycle has nothing before it, and stands in for its own past.
        padded = np.r_[np.tile(values[:period], cycles), values]
        stop = len(values) + period
        profile = np.median([padded[back * period : back * period + stop] for back in range(cycles)], axis=0)
        past = profile[: len(values)]
        return Parts((values - past, past), {period: profile})


DECOMPOSITIONS: Mapping[str, type[Decomposition]] = {
    "none": Decomposition,
    "line": Line,
    "stl": Stl,
    "ssa": Ssa,
    "profile": MedianProfile,
}


def decomposition_of(scheme: Scheme) -> Decomposition:
    return DECOMPOSITIONS[scheme.decomposition](scheme.settings)
