"""This module computes Libra's measures, and summarises them as Libra does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats
from tspo.evaluation.metrics import Metric

MEASURES = {
    "smape": "sMAPE",
    "mase": "MASE",
    "mues": "MUES",
    "moes": "MOES",
    "muas": "MUAS",
    "moas": "MOAS",
    "time": "time",
}
RANKED = ("smape", "mase", "time")
STATISTICS = ("mean", "median", "std")


def measure(actual: Floats, forecast: Floats, scale: float) -> dict[str, float]:
    """Compute all measures but the time, over the known values. `scale` is MASE's divisor.

    MUAS and MOAS divide by the actual value, so they leave out its zeros.
    """
    actual, forecast = actual[np.isfinite(actual)], forecast[np.isfinite(actual)]
    found = {name: Metric(name)(actual[None], forecast[None], np.array([scale]))[0] for name in ("smape", "mase")}
    for side, wrong in (("u", forecast < actual), ("o", forecast > actual)):
        usable = wrong & (actual != 0)
        relative = np.abs((actual - forecast)[usable] / actual[usable])
        found |= {f"m{side}es": wrong.mean(), f"m{side}as": relative.mean() if usable.any() else 0.0}
    return {name: float(value) for name, value in found.items()}


def friedman(ranks: Floats) -> float:
    """Return the p-value of Friedman's test, or NaN if it has none. `ranks` has a row for each series."""
    from scipy.special import chdtrc

    count, methods = ranks.shape
    centred = ranks - (methods + 1) / 2
    if count < 2 or not centred.any():
        return np.nan
    # This form allows for ties, and for two methods, which scipy's test refuses.
    return float(chdtrc(methods - 1, (methods - 1) * np.sum(centred.sum(axis=0) ** 2) / np.sum(centred**2)))


@dataclass(frozen=True, eq=False)
class BenchmarkResult:
    """This is the result of `benchmark`. As text it is the table that the command prints.

    `results` has a row for each series and method. `summary` has a row for each method: `failures`, and such columns
    as `smape_mean`, `smape_median`, `smape_std` and `smape_rank`. `friedman` has the p-value of each ranked measure.
    """

    results: pd.DataFrame
    summary: pd.DataFrame
    friedman: dict[str, float]
    notices: tuple[str, ...]
    interrupted: bool

    def __str__(self) -> str:
        rows = [["method", "", *MEASURES.values()]]
        for method, row in self.summary.iterrows():
            for index, statistic in enumerate((*STATISTICS, "rank")):
                cells = [_number(row.get(f"{name}_{statistic}", np.nan)) for name in MEASURES]
                rows.append([str(method) if index == 0 else "", statistic, *cells])
            if row["failures"]:
                rows.append(["", "failures", f"{row['failures']:.0f}", *[""] * (len(MEASURES) - 1)])
        rows.append(["Friedman", "p", *(_number(self.friedman.get(name, np.nan)) for name in MEASURES)])
        widths = [max(map(len, column)) for column in zip(*rows)]
        layout = "  ".join(f"{{:{'<' if at < 2 else '>'}{width}}}" for at, width in enumerate(widths))
        note = f"{self.results['series'].nunique()} series. Time is relative to seasonal naive. A failure ranks last."
        return "\n".join([*(layout.format(*row).rstrip() for row in rows), "", note])


def _number(value: float) -> str:
    return "" if np.isnan(value) else f"{value:,.0f}" if 1e3 <= value < 1e7 else f"{value:#.3g}".rstrip(".")


def summarise(
    results: pd.DataFrame, methods: Sequence[str], notices: Sequence[str], interrupted: bool
) -> BenchmarkResult:
    """A method's statistics cover the series that it forecast. In the ranks, a failure comes last."""
    by_method = results.groupby("method")
    columns = {"failures": by_method["error"].count()}
    chances = {}
    for name in MEASURES:
        columns |= {f"{name}_{statistic}": by_method[name].agg(statistic) for statistic in STATISTICS}
        if name in RANKED:
            table = results.pivot(index="series", columns="method", values=name).dropna(how="all")
            ranks = table.rank(axis=1, na_option="bottom")
            columns[f"{name}_rank"], chances[name] = ranks.mean(), friedman(ranks.to_numpy())
    summary = pd.DataFrame(columns).reindex(list(methods)).sort_values("smape_rank", kind="stable")
    return BenchmarkResult(results, summary, chances, tuple(notices), interrupted)
