"""The report and the terminal write numbers and shorten texts with these functions."""

import math
from collections.abc import Sequence

# A smaller gain rounds to 0%.
MIN_GAIN = 0.005
# With fewer independent windows, chance can make the whole of a finding.
MIN_WINDOWS = 3
TOO_LITTLE = "too little history to tell"


def number(value: float | None, digits: int = 3) -> str:
    """Format a value with at least these significant digits, and without an exponent for everyday sizes."""
    if value is None:
        return "–"
    if value and 1e-4 <= abs(value) < 1e15:
        # Rounding may add a digit before the point, as from 0.997 to 1.0.
        power = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
        return f"{value:,.{max(digits - 1 - power, 0)}f}"
    return f"{value:.{digits - 1}e}" if value else "0"


def percent(share: float) -> str:
    if 0 < share < 0.0005:
        return "under 0.1%"
    return f"{share:.1%}" if 0 < share < 0.095 else f"{share:,.0%}"


def error_change(saved: float) -> str:
    """`saved` is the share of another error that this one is lower."""
    if abs(saved) <= MIN_GAIN:
        return "the same error"
    if saved >= 1 - MIN_GAIN:
        return "over 99% less error"
    return f"{percent(abs(saved))} {'less' if saved > 0 else 'more'} error"


def compared(saved: float, other: str) -> str:
    return f"{error_change(saved)} {'as' if abs(saved) <= MIN_GAIN else 'than'} {other}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def joined(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def clipped(text: object, most: int = 200) -> str:
    return whole if len(whole := str(text)) <= most else whole[: most - 1] + "…"
