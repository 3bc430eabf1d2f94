"""The report and the terminal write numbers and shorten texts with these functions."""

import math

# A smaller gain rounds to 0%.
MIN_GAIN = 0.005


def number(value: float | None) -> str:
    """Format a value with three significant digits, and without an exponent for everyday sizes."""
    if value is None:
        return "–"
    if value and 1e-4 <= abs(value) < 1e12:
        return f"{value:,.{max(2 - math.floor(math.log10(abs(value))), 0)}f}"
    return f"{value:.2e}" if value else "0"


def percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.095 else f"{share:,.0%}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def clipped(text: object, most: int = 200) -> str:
    return whole if len(whole := str(text)) <= most else whole[: most - 1] + "…"
