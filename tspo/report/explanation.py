"""This module prepares the parts of a forecast and the importance of the inputs from explanation.json for the page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from telescope_core.arrays import Ints
from tspo.report.thinning import rounded

Plain = dict[str, Any]
TREND = "trend"
# Beside the trend, a chart shows as many parts as there are colours that stay apart.
MAX_PARTS = 8
# A longer table of inputs would not be read, and explanation.json has them all.
MAX_INPUTS = 30
# A part that never reaches this share of the largest is rounding.
NEGLIGIBLE = 1e-9


def parts_of(columns: Mapping[str, Sequence[float]], steps: Ints) -> list[Plain]:
    """List the trend, then the other parts by size, with their `values` at these steps and figures over all steps."""
    parts = {name: np.array(values) for name, values in columns.items()}
    least = NEGLIGIBLE * max(np.abs(each).max() for each in parts.values())
    names = [name for name, each in parts.items() if name != TREND and np.abs(each).max() > least]
    names.sort(key=lambda name: -np.abs(parts[name]).mean())
    shown = [(name, parts[name]) for name in [TREND, *names]]
    if len(names) > MAX_PARTS:
        rest = [each for _, each in shown[MAX_PARTS:]]
        shown[MAX_PARTS:] = [(f"{len(rest)} smaller parts", np.sum(rest, axis=0))]
    return [
        {"name": name, "values": rounded(each[steps])}
        | dict(zip(("sum", "lowest", "highest"), rounded(np.array([each.sum(), each.min(), each.max()]))))
        for name, each in shown
    ]


def importance_lines(importance: Plain) -> tuple[list[Plain], float]:
    """Return the rows with the `places` of their interval and rise, and the place of zero, all as percentages."""
    rows, names = importance["rows"][:MAX_INPUTS], ("lo_95", "rise", "hi_95")
    numbers = [0.0, *(row[name] for row in rows for name in names if row[name] is not None)]
    low, width = min(numbers), max(numbers) - min(numbers) or 1.0

    def place(value: float) -> float:
        return round(100 * (value - low) / width, 1)

    def line(row: Plain) -> Plain:
        if any(row[name] is None for name in names):
            return row | {"places": None, "finding": "is in no fold"}
        finding = "helps" if row["lo_95"] > 0 else "harms" if row["hi_95"] < 0 else "shows no clear gain"
        return row | {"places": [place(row[name]) for name in names], "finding": finding}

    return list(map(line, rows)), place(0.0)
