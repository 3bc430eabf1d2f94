"""A curve is kept small: it is thinned with its peaks kept, and its values are packed into one text.

A curve has `values`, and `at`: a list of their positions, or the first position if they follow each other.
"""

import math
from typing import Any

import numpy as np

from telescope_core.arrays import Floats, Ints

Plain = dict[str, Any]
# A drawn curve keeps this many digits of its spread, which is more than a screen resolves.
DRAWN_DIGITS = 4
# A browser holds whole numbers of up to this many digits exactly.
MAX_DIGITS = 15
_GAP = np.iinfo(np.int64).min


def thin(values: Floats, most: int) -> Ints:
    """Pick up to `most` positions: both ends, and each stretch's lowest and highest value. Long gaps stay gaps."""
    count = len(values)
    if count <= most:
        return np.arange(count)
    size = math.ceil(count / max(most // 2 - 1, 1))
    stretches = np.r_[values, np.full(-count % size, np.nan)].reshape(-1, size)
    gaps, starts = np.isnan(stretches), np.arange(0, count, size)
    lowest = np.where(gaps, np.inf, stretches).argmin(axis=1)
    highest = np.where(gaps, -np.inf, stretches).argmax(axis=1)
    return np.unique(np.r_[0, starts + lowest, starts + highest, count - 1])


def thin_history(values: Floats, most: int) -> Ints:
    """Half of the positions go to the latest values, which stay whole."""
    older = max(len(values) - most // 2, 0)
    return np.r_[thin(values[:older], most // 2), np.arange(older, len(values))]


def finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def exponent_for(values: Floats, digits: int = DRAWN_DIGITS) -> int:
    """Return the power of ten to round to. It keeps these digits of the values' spread, and every whole digit."""
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
    if not (size := max(high, -low)):
        return 0
    wanted = math.floor(math.log10(min(high - low or size, size))) + 1 - digits
    return max(min(wanted, 0), math.floor(math.log10(size)) + 1 - MAX_DIGITS, -300)


def packed(values: Floats, exponent: int | None = None) -> str:
    """Write a power of ten, and then each value as a whole multiple of it. A gap is an x."""
    exponent = exponent_for(values) if exponent is None else exponent
    multiples = np.rint(values / 10.0**exponent)
    whole = np.where(np.abs(multiples) < 2.0**62, multiples, _GAP).astype(np.int64)
    return " ".join(map(str, [exponent, *whole.tolist()])).replace(str(_GAP), "x")


def places(at: Ints) -> int | list[int]:
    return int(at[0]) if len(at) and at[-1] - at[0] == len(at) - 1 else at.tolist()


def positions(curve: Plain) -> Ints:
    at = curve["at"]
    return np.arange(at, at + curve["values"].count(" ")) if isinstance(at, int) else np.array(at, dtype=np.int64)


def curve_of(values: Floats, first: int, kept: Ints | None = None) -> Plain:
    """`values` begin at the position `first`. With `kept`, the curve has only those of them."""
    if kept is None:
        return {"at": first, "values": packed(values)}
    return {"at": places(kept + first), "values": packed(values[kept])}


def thinned(values: Floats, first: int, most: int) -> Plain:
    return curve_of(values, first, thin(values, most))
