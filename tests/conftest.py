import os
from pathlib import Path

import pytest
from hypothesis import settings

import tspo

# Two test processes with a thread pool each would only get in each other's way.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def airline():
    return tspo.read_series(Path(__file__).parents[1] / "examples" / "airline.csv")


@pytest.fixture(scope="session")
def monthly():
    """Makes a monthly series with a trend, a season and noise."""

    # Not above: the thread pools read their settings as numpy loads.
    import numpy as np
    import pandas as pd

    def make(seed, length=60):
        random, time = np.random.default_rng(seed), np.arange(length)
        values = 100 + random.uniform(0, 1) * time + 20 * np.sin(2 * np.pi * time / 12) + random.normal(0, 3, length)
        return pd.Series(values, pd.date_range("2000-01-01", periods=length, freq="MS", name="month"), name="sales")

    return make
