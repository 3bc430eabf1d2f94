"""What covariates and holidays add, over several cut-offs of a file, and on a constructed promotion.

python benchmarks/covariates.py FILE.csv --value-column y --covariates a,b --horizon 14 [--holidays US]
python benchmarks/covariates.py constructed
"""

import argparse

import holidays
import numpy as np
import pandas as pd

import tspo


def errors(frame: pd.DataFrame, stop: int, given: argparse.Namespace, **options: object) -> np.ndarray:
    """The absolute errors of a forecast from position `stop`. The target is the first column."""
    past, names = frame[:stop], options.get("covariates")
    options |= {"value_column": frame.columns[0], "future": frame[names][stop : stop + given.horizon]} if names else {}
    series = past if names else past.iloc[:, 0]
    if given.method == "search":
        table = tspo.search(series, given.horizon, time_budget=given.budget, **options).forecast
    else:
        table = tspo.forecast(series, given.horizon, given.method, **options)
    return np.abs(table["forecast"].to_numpy() - frame.iloc[stop : stop + given.horizon, 0].to_numpy())


def constructed(given: argparse.Namespace) -> None:
    found = []
    for seed in range(given.cutoffs):
        rng, days = np.random.default_rng(seed), 730
        promo, noise = (rng.random(days) < 0.15) * 1.0, rng.normal(size=days)
        columns = {"y": 100 + 5 * np.sin(2 * np.pi * np.arange(days) / 7) + 20 * promo + noise, "promo": promo}
        columns |= {f"useless{each}": rng.normal(size=days) for each in range(10)}
        frame = pd.DataFrame(columns, pd.date_range("2020-01-01", periods=days))
        plain, cluttered = (
            errors(frame, days - given.horizon, given, covariates=list(frame)[1:end]) for end in (2, 12)
        )
        found.append([np.abs(noise[-given.horizon :]).mean(), plain.mean(), cluttered.mean()])
    floor, plain, cluttered = np.mean(found, axis=0)
    print(
        f"MAE {plain / floor:.2f} times the noise's; ten useless covariates change it by {cluttered / plain - 1:+.1%}"
    )


def from_file(given: argparse.Namespace) -> None:
    names = given.covariates.split(",")
    frame = tspo.read_series(given.file, value_column=given.value_column, covariates=names)
    stops = np.linspace(0.6 * len(frame), len(frame) - given.horizon, given.cutoffs).astype(int)
    if given.holidays:
        calendar = holidays.country_holidays(*given.holidays.split("-"))
        is_holiday = np.array([day in calendar and day.weekday() < 5 for day in frame.index.normalize()])
        begins = np.flatnonzero(np.diff(is_holiday * 1, prepend=0) == 1) - given.horizon // 2
        stops = [stop for stop in begins if len(frame) // 2 < stop <= len(frame) - given.horizon][-given.cutoffs :]
    options = {"holidays": given.holidays} if given.holidays else {"covariates": names}
    without, with_them = (np.array([errors(frame, stop, given, **each) for stop in stops]) for each in ({}, options))
    counted = np.array([is_holiday[stop : stop + given.horizon] for stop in stops]) if given.holidays else without >= 0
    before, after = np.nanmean(without[counted]), np.nanmean(with_them[counted])
    print(f"{len(stops)} cut-offs: MAE {before:.4g} without, {after:.4g} with {options}: {after / before - 1:+.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--value-column", default="y")
    parser.add_argument("--covariates")
    parser.add_argument("--holidays", help="measure these instead of the covariates, on the holidays alone")
    parser.add_argument("--horizon", type=int, default=14)
    parser.add_argument("--cutoffs", type=int, default=5)
    parser.add_argument("--method", default="search")
    parser.add_argument("--budget", type=float, default=15.0)
    arguments = parser.parse_args()
    (constructed if arguments.file == "constructed" else from_file)(arguments)
