from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tspo


@pytest.fixture(scope="session")
def airline():
    return tspo.read_series(Path(__file__).parents[2] / "examples" / "airline.csv")


@pytest.fixture(scope="session")
def monthly():
    """Makes a monthly series with a trend, a season and noise."""

    def make(seed, length=60):
        random, time = np.random.default_rng(seed), np.arange(length)
        values = 100 + random.uniform(0, 1) * time + 20 * np.sin(2 * np.pi * time / 12) + random.normal(0, 3, length)
        return pd.Series(values, pd.date_range("2000-01-01", periods=length, freq="MS", name="month"), name="sales")

    return make
