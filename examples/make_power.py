"""Generates power.csv: daily prices of a market for electricity that does not exist, and a week of weather ahead."""

from pathlib import Path

import numpy as np
import pandas as pd

random = np.random.default_rng(0)
days = pd.date_range("2024-07-01", "2025-06-15", name="day")


def lasting(deviation, halflife):
    return pd.Series(random.normal(0, deviation, len(days))).ewm(halflife=halflife, adjust=False).mean().to_numpy()


# Wind and load are in gigawatts. The price rises with the load that the wind leaves to other plants.
wind = (15 * np.exp(lasting(0.9, 1))).round(1)
load = (np.where(days.dayofweek < 5, 58, 48) + lasting(5, 3)).round(1)
price = 10 + 2 * (load - wind) + lasting(15, 10) + random.normal(0, 3, len(days))

table = pd.DataFrame({"price": price.round(2), "wind": wind, "load": load}, days)
table.iloc[-7:, 0] = np.nan
table.to_csv(Path(__file__).with_name("power.csv"), lineterminator="\n")
