"""How forecasts did: their error, bias and coverage, by series and over all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats
from tspo.errors import InputError
from tspo.evaluation.metrics import mase_scale

OURS = "forecast"
# The sums of a forecaster's errors begin with these. The counts of values inside each interval follow.
SUMS = ("values", "absolute", "signed", "size", "actual", "ours")
# These columns of a backtest's table hold no forecasts.
KEYS = ("unique_id", "cutoff", "ds", "actual", "seen", "scale")
_QUANTILES = ("lo_", "hi_", "q_")


@dataclass(frozen=True)
class Score:
    """One forecaster's `sums` on one series, whose errors MASE divides by `scale`. `keys` name its row."""

    keys: Mapping[str, Any]
    sums: Floats
    scale: float
    is_total: bool = False


def sums_of(actual: Floats, point: Floats, ours: Floats, bounds: Floats) -> Floats:
    """Add up the errors of `point` where it and the truth are known.

    `ours` is tspo's forecast of the same steps. `bounds` has each interval's low and high end on its last axis.
    """
    known = np.isfinite(actual - point)
    actual, errors, ours, bounds = actual[known], (point - actual)[known], ours[known], bounds[known]
    is_inside = (bounds[:, 0::2] <= actual[:, None]) & (actual[:, None] <= bounds[:, 1::2])
    covered = np.where(np.isnan(bounds[:, 0::2]), np.nan, is_inside).sum(axis=0)
    sizes = np.abs(errors).sum(), errors.sum(), np.abs(actual).sum(), actual.sum(), np.abs(ours - actual).sum()
    return np.r_[len(actual), sizes, covered]


def scores_table(scores: Sequence[Score], keys: Sequence[str], levels: Sequence[str]) -> pd.DataFrame:
    """Give a row for each value of the `keys`. Where those leave out the id, a hierarchy's totals do not count."""
    scores = [each for each in scores if each.sums[0] and ("unique_id" in keys or not each.is_total)]
    coverages = [f"coverage_{level}" for level in levels]
    sums = pd.DataFrame([each.sums for each in scores], columns=[*SUMS, *coverages], dtype=float)
    sums["scaled"] = sums["absolute"] / np.array([each.scale for each in scores])
    for key in keys:
        sums[key] = [each.keys[key] for each in scores]
    sums = sums.groupby(list(keys), sort=False, as_index=False).sum(min_count=1)
    sizes, actuals, errors = (sums[name].where(sums[name] != 0) for name in ("size", "actual", "absolute"))
    table = sums[list(keys)].assign(
        values=sums["values"].astype(int),
        mae=sums["absolute"] / sums["values"],
        mase=sums["scaled"] / sums["values"],
        wape=sums["absolute"] / sizes,
        bias=sums["signed"] / actuals,
        **{name: sums[name] / sums["values"] for name in coverages},
    )
    if (is_other := sums["forecaster"] != OURS).any():
        table["gain"] = (1 - sums["ours"] / errors).where(is_other)
    return table


def score(table: pd.DataFrame, *, by_series: bool = True) -> pd.DataFrame:
    """Score the frame of `tspo.backtest`, or any with the columns `actual` and `forecast`.

    It gives a row for each series and forecaster, or without `by_series` for each forecaster: `values`, `mae`, `mase`,
    `wape`, `bias` and `coverage_LEVEL`. Any further column of numbers is another forecaster, and its `gain` is the
    share of its error that `forecast` saves. Windows that a search has `seen` get rows of their own.
    """
    if not isinstance(table, pd.DataFrame) or not {"actual", OURS} <= set(table.select_dtypes("number")):
        raise InputError("score needs a frame with numbers in the columns actual and forecast, as backtest gives.")
    facts, table = table.attrs, pd.DataFrame(table)
    numbers = [str(name) for name in table.select_dtypes("number") if name not in KEYS]
    forecasters = [name for name in numbers if not name.startswith(_QUANTILES)]
    levels = [name[3:] for name in numbers if name.startswith("lo_") and f"hi_{name[3:]}" in numbers]
    columns = table[[f"{side}_{level}" for level in levels for side in ("lo", "hi")]].to_numpy(float)
    actual, points = table["actual"].to_numpy(float), {name: table[name].to_numpy(float) for name in forecasters}
    ids = table["unique_id"].to_numpy() if "unique_id" in table else np.full(len(table), None)
    is_seen, scores = _seen(table, ids, facts), []
    codes, names = pd.factorize(ids, use_na_sentinel=False)
    for code, rows in sorted(pd.Series(codes).groupby(codes).indices.items()):
        name = names[code] if "unique_id" in table else None
        scale = _scale(table, rows, facts.get("scales", {}).get(name))
        for seen in np.unique(is_seen[rows]).tolist():
            own = rows[is_seen[rows] == seen]
            for forecaster, point in points.items():
                bounds = columns[own] if forecaster == OURS else np.nan * columns[own]
                sums = sums_of(actual[own], point[own], points[OURS][own], bounds)
                keys = {"unique_id": name, "seen": seen, "forecaster": forecaster}
                scores.append(Score(keys, sums, scale, name in facts.get("totals", ())))
    shown = {"unique_id": by_series and "unique_id" in table, "seen": is_seen.any(), "forecaster": True}
    return scores_table(scores, [key for key, is_shown in shown.items() if is_shown], levels)


def _seen(table: pd.DataFrame, ids: Any, facts: Mapping[Any, Any]) -> Any:
    if "seen" in table:
        return table["seen"].to_numpy(bool)
    if not (latest := facts.get("last_seen_cutoffs")) or "cutoff" not in table:
        return np.zeros(len(table), dtype=bool)
    return np.array([name in latest and cutoff <= latest[name] for name, cutoff in zip(ids, table["cutoff"])])


def _scale(table: pd.DataFrame, rows: Any, given: float | None) -> float:
    """A table that does not say how its series moved before the first cutoff is scaled by its own truth's changes."""
    if "scale" in table:
        return float(table["scale"].iloc[rows[0]])
    if given is not None:
        return given
    own = table.iloc[rows].drop_duplicates("ds").sort_values("ds") if "ds" in table else table.iloc[rows]
    actual = own["actual"].to_numpy(float)
    return mase_scale(actual, 1) if np.isfinite(actual).any() else 1.0
