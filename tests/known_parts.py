"""A daily series made of parts that are known, also in the future."""

import holidays
import numpy as np
import pandas as pd

HORIZON = 28
FAIRS = pd.date_range("2022-02-09", "2024-05-31", freq="75D")
EVENTS = pd.DataFrame({"name": "fair", "start": FAIRS, "end": FAIRS + pd.Timedelta(days=2)})


def known_parts(seed=0, first="2022-01-01", size=1.0):
    """The table, with `HORIZON` rows of the future in it, and the parts of those rows."""
    random, days = np.random.default_rng(seed), pd.date_range(first, "2024-05-31", name="date")
    inputs = {
        "promo": (random.random(len(days)) < 0.2).astype(float),
        "price": random.normal(10, 1, len(days)),
        "useless": random.normal(size=len(days)),
    }
    parts = {
        "trend": 300 + 0.05 * np.arange(len(days)),
        "season_7": np.array([-30, -20, -10, 0, 20, 50, -10])[days.dayofweek],
        "promo": 60 * inputs["promo"],
        "price": -15 * (inputs["price"] - inputs["price"][:-HORIZON].mean()),
        "holidays": -80.0 * days.isin(pd.to_datetime([*holidays.country_holidays("DE", years=range(2022, 2025))])),
        "events": 70.0 * sum(days.isin(FAIRS + pd.Timedelta(days=each)) for each in range(3)),
    }
    parts = size * pd.DataFrame(parts, days)
    sales = (parts.sum(axis=1) + random.normal(0, 5 * size, len(days)))[:-HORIZON]
    return pd.DataFrame({"sales": sales, **inputs}, days).reset_index(), parts[-HORIZON:]


OPTIONS = {"value_column": "sales", "covariates": "promo,price,useless", "holidays": "DE", "events": EVENTS}


def misses(explained, parts):
    """Each part's mean error, as a share of its mean size."""
    return (explained[parts.columns] - parts).abs().mean() / parts.abs().mean()
