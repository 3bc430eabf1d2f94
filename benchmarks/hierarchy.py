"""A hierarchy's reconciled forecasts against the unreconciled ones, and against MinT over AutoETS.

python benchmarks/hierarchy.py FILE --hierarchy State,Region,Purpose [--horizon 8] [--windows 3] [--budget 60]

Each window gets a search of its own on one core. The error is the mean over the levels of their nodes' mean MASE.
It needs hierarchicalforecast.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
from hierarchicalforecast.methods import MinTrace
from statsforecast.models import AutoETS

import tspo
from tspo.api.pipeline import forecaster_of
from tspo.forecasting.collection import Structure


def mint_over_ets(past: np.ndarray, sums: np.ndarray, period: int, horizon: int) -> dict[str, np.ndarray]:
    with warnings.catch_warnings(action="ignore"):
        fits = [AutoETS(season_length=period).forecast(row, horizon, fitted=True) for row in past]
    base, fitted = (np.array([each[key] for each in fits]) for key in ("mean", "fitted"))
    given = {"S": sums, "y_hat": base, "y_insample": past, "y_hat_insample": fitted}
    return {
        f"AutoETS, MinT {name}": MinTrace(name).fit_predict(**given)["mean"]
        for name in ("mint_shrink", "wls_var", "ols")
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("--hierarchy", required=True)
    parser.add_argument("--pretrained", default="auto")
    for name, default in (("horizon", 8), ("period", 4), ("windows", 3), ("budget", 60)):
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    levels, horizon = given.hierarchy.split(","), given.horizon
    nodes = tspo.read_series(given.file, hierarchy=levels)
    ids, times = nodes["unique_id"].unique(), np.sort(nodes["ds"].unique())
    values = nodes["y"].to_numpy().reshape(len(ids), -1)
    depths = (nodes.drop_duplicates("unique_id")[levels] != "").sum(axis=1).to_numpy()
    leaves = ids[depths == len(levels)]
    sums = np.array(
        [[node == "Total" or f"{leaf}/".startswith(f"{node}/") for leaf in leaves] for node in ids], dtype=float
    )
    errors: dict[str, list[list[float]]] = {}
    for cut in range(len(times) - given.windows * horizon, len(times), horizon):
        table = nodes[nodes["unique_id"].isin(leaves) & (nodes["ds"] < times[cut])][[*levels, "ds", "y"]]
        table.attrs = {}
        result = tspo.search(table, horizon, time_budget=given.budget, hierarchy=levels, pretrained=given.pretrained)
        unreconciled = replace(forecaster_of(result.pipeline), structure=Structure()).predict()
        made = {
            name: each["forecast"].to_numpy().reshape(len(ids), -1)
            for name, each in (("tspo", result.forecast), ("tspo, unreconciled", unreconciled))
        }
        gap = np.abs(made["tspo"] - sums @ made["tspo"][depths == len(levels)]).max()
        print(
            f"{result.summary['seconds']} s, {result.summary['reconciliation']}, adds up within {gap:.1g}", flush=True
        )
        past = values[:, :cut]
        scales = np.abs(past[:, given.period :] - past[:, : -given.period]).mean(axis=1)
        for name, forecast in (made | mint_over_ets(past, sums, given.period, horizon)).items():
            scaled = np.abs(forecast - values[:, cut : cut + horizon]).mean(axis=1) / scales
            errors.setdefault(name, []).append([scaled[depths == depth].mean() for depth in range(len(levels) + 1)])
    for name, rows in errors.items():
        print(f"{name:26} {np.mean(rows):.3f}  levels, windows: {[np.mean(rows, each).round(3) for each in (0, 1)]}")


if __name__ == "__main__":
    main()
