"""The ordinary series of shops and offices, with their truth."""

import numpy as np
import pandas as pd

import tspo

WEEK = np.array([1.1, 0.8, 0.9, 1, 1.25, 1.45, 0.7])
YEAR = np.array([0.75, 0.8, 0.9, 1, 1.1, 1.25, 1.3, 1.2, 1, 0.9, 0.8, 1.1])


def noisy(truth, share=0.03, seed=0):
    return truth * np.random.default_rng(seed).normal(1, share, len(truth))


def daily(start, end, level=400.0, growth=0.0):
    days = pd.date_range(start, end)
    return pd.Series(level * WEEK[days.dayofweek] * np.linspace(1, 1 + growth, len(days)), days)


def monthly(length, growth=0.0):
    months = pd.date_range("2014", periods=length, freq="MS")
    return pd.Series(800 * YEAR[months.month - 1] * np.linspace(1, 1 + growth, length), months)


def office(start, end, freq="h", tz=None):
    times = pd.date_range(start, end, freq=freq, tz=tz)
    return pd.Series(30.0 + 90 * ((times.hour >= 8) & (times.hour < 17) & (times.dayofweek < 5)), times)


def search(series, horizon, **options):
    return tspo.search(series, horizon, generations=0, population=2, space="fast", jobs=1, **options)


def miss(table, truth):
    """The mean error as a share of the mean."""
    wanted = truth[table.index]
    return (table["forecast"] - wanted).abs().mean() / wanted.mean()


def worst(table, truth):
    """The largest error as a share of the mean."""
    wanted = truth[table.index]
    return (table["forecast"] - wanted).abs().max() / wanted.mean()


def half_width(table):
    return (table["hi_95"] - table["lo_95"]).mean() / 2 / table["forecast"].mean()


def said(table):
    return " ".join(table.attrs["notices"])
