"""This module prepares the parts of a forecast and the importance of the inputs from explanation.json for the page."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from telescope_core.arrays import Ints
from tspo.report.curves import Plain, finite, packed
from tspo.report.evidence import MAX_MARGIN
from tspo.report.times import Times
from tspo.report.wording import TOO_LITTLE, clipped, number

TREND = "trend"
_PART_NAMES = {TREND: "base level", "holidays": "holidays", "events": "your events", "other": "everything else"}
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
        {"name": name, "values": packed(each[steps]), "first": float(each[0]), "last": float(each[-1])}
        | {"sum": finite(each.sum()), "lowest": float(each.min()), "highest": float(each.max())}
        for name, each in shown
    ]


def part_name(name: str, times: Times, in_sentence: bool = False) -> str:
    """Put a column of explanation.json into words. A covariate keeps its name."""
    if season := re.fullmatch(r"season_(\d{1,9})", name):
        return f"the {times.pattern(int(season[1]))}" if in_sentence else times.pattern(int(season[1]))
    return _PART_NAMES.get(name) or (f"“{clipped(name)}”" if in_sentence else clipped(name))


def part_number(value: float | None, parts: Sequence[Plain]) -> str:
    """Write a part's figure no finer than the largest of any step, so that a speck does not fill the table."""
    largest = max(abs(each[end]) for each in parts for end in ("lowest", "highest"))
    decimals = max(2 - math.floor(math.log10(largest)), 0) if largest else 0
    return number(value) if value is None or decimals > 6 or largest > 1e15 else f"{value:z,.{decimals}f}"


def importance_lines(importance: Plain) -> tuple[list[Plain], dict[str, list[str]]]:
    """List the inputs that clearly change the error, with that `share` of it; and name the others by their finding."""
    clear, others, error = [], defaultdict(list), abs(importance["error"]) or 1.0
    for row in importance["rows"]:
        name = "holidays" if row["kind"] == "holidays" else f"“{clipped(row['input'])}”"
        if row["rise"] is not None and not row["lo_95"] <= 0 <= row["hi_95"]:
            clear.append({"name": name, "kind": row["kind"], "share": row["rise"] / error})
        elif row["rise"] is not None and row["kind"] != "holiday" and row["hi_95"] - row["rise"] <= MAX_MARGIN * error:
            others["The tests show no clear gain from"].append(name)
        else:
            others[f"There is {TOO_LITTLE} the worth of"].append(name)
    return clear[:MAX_INPUTS], {finding: names[:MAX_INPUTS] for finding, names in others.items()}
