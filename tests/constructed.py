"""Series with known structure, and recipes as users store them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import tspo

ROOT = Path(__file__).parents[1]
AIRLINE = ROOT / "examples" / "airline.csv"
TINY_SPACE = """
[search]
population = 4
[features]
tsfresh = []
[[schemes]]
decomposition = "stl"
span = [11, 7]
[models.ridge]
alpha = { low = 0.0001, high = 1.0, log = true }
[models.theta]
[models.snaive]
"""


def dated(values, freq="MS", start="2001-01-01"):
    return pd.Series(np.asarray(values, dtype=float), pd.date_range(start, periods=len(values), freq=freq), name="y")


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


def wave(length, period):
    return np.sin(2 * np.pi * np.arange(length) / period)


def seasonal(length=96, seed=0):
    return dated(100 + 0.5 * np.arange(length) + 12 * wave(length, 12) + noise(length, seed))


def airline():
    return pd.read_csv(AIRLINE, index_col=0, parse_dates=True)["passengers"].astype(float)


def space_file(folder, text=TINY_SPACE):
    path = folder / "space.toml"
    path.write_text(text)
    return path


def recipe_file(folder, individuals, horizon=6, **scheme):
    errors = {"width": 1.0, "growth": 0.5, "power": 0.0, "tail": 5.0}
    member = {"weight": 1.0, "scheme": scheme, "individuals": individuals}
    plan = {"id": None, "members": [member], "trim": 0.0, "horizon": horizon, "errors": errors}
    plan |= {"floor": "auto", "cap": None, "seed": 0}
    path = folder / "recipe.json"
    path.write_text(json.dumps({"format_version": 1, "levels": [80, 95], "pipelines": [plan]}))
    return path


def recipe(folder, individuals, horizon=6, **scheme):
    return tspo.load(recipe_file(folder, individuals, horizon, **scheme))
