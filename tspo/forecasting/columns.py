"""Which intervals and quantiles a forecast shows, and their columns."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tspo.errors import InputError

Numbers = float | Iterable[float] | None


@dataclass(frozen=True)
class Columns:
    """`levels` are percentages, and `quantiles` probabilities."""

    levels: tuple[float, ...] = (80.0, 95.0)
    quantiles: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if not all(_is_number(each) and 1 <= each < 100 for each in self.levels):
            raise InputError(
                f"--level must be a percentage from 1 to below 100, such as 80; got {_shown(self.levels)}."
            )
        if not all(_is_number(each) and 0 < each < 1 for each in self.quantiles):
            raise InputError(f"--quantile must be between 0 and 1, such as 0.9; got {_shown(self.quantiles)}.")
        for name in ("levels", "quantiles"):
            object.__setattr__(self, name, tuple(sorted(set(map(float, getattr(self, name))))))

    def changed(self, level: Numbers, quantile: Numbers) -> "Columns":
        """Put what the user asks for in place of these. None keeps them."""
        return Columns(_listed(level, self.levels), _listed(quantile, self.quantiles))

    def probabilities(self) -> dict[str, float]:
        """The probability of the quantile in each column after `forecast`."""
        bounds = {
            f"{side}_{level:g}": 0.5 + sign * level / 200
            for level in self.levels
            for side, sign in (("lo", -1), ("hi", 1))
        }
        return bounds | {f"q_{each:.12g}": each for each in self.quantiles}


def _listed(given: Numbers, default: tuple[float, ...]) -> tuple[float, ...]:
    if given is None:
        return default
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number)


def _shown(values: tuple[float, ...]) -> str:
    return ", ".join(map(repr, values))
