"""Weekly sales of a few products, and quick pipelines for them."""

import sys

import numpy as np
import pandas as pd
import pytest

import tspo
from tspo.cli.main import main

WEEKS = pd.date_range("2022-01-02", periods=140, freq="W")
LEVELS = {"007": 100.0, "=bread": 40.0, "milk": 250.0}
NOISE, HORIZON, SEARCHED = 0.05, 4, 100
SPACE = """
[features]
tsfresh = []
[[schemes]]
decomposition = "none"
[models.naive]
[models.mean]
[[seeds]]
name = "naive"
weight = 1.0
individuals = [{ model = "naive" }]
[[seeds]]
name = "mean"
weight = 1.0
individuals = [{ model = "mean" }]
"""


def sales(seed=0):
    random = np.random.default_rng(seed)
    tables = [
        pd.DataFrame({"sku": name, "ds": WEEKS, "y": (level * random.normal(1, NOISE, len(WEEKS))).round(2)})
        for name, level in LEVELS.items()
    ]
    return pd.concat(tables, ignore_index=True).assign(aisle=lambda table: table["sku"].map(len) // 5)


def weeks(table, start, stop):
    return table[table["ds"].between(WEEKS[start], WEEKS[stop - 1])]


def search(table, folder, **options):
    (space := folder / "space.toml").write_text(SPACE)
    return tspo.search(table, HORIZON, 0, space=space, population=2, **options)


def command(monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", ["tspo", *map(str, arguments)])
    with pytest.raises(SystemExit) as leaving:
        main()
    return leaving.value.code, *capsys.readouterr()
