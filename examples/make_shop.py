"""Generates shop.csv: the daily sales of a German shop that does not exist, and four weeks of its promotion plan."""

from pathlib import Path

import holidays
import numpy as np
import pandas as pd

random = np.random.default_rng(0)
days = pd.date_range("2022-01-03", "2024-05-26", name="date")
promotion = np.repeat(random.random(len(days) // 7) < 0.2, 7)
promotion[-28:] = np.repeat([False, False, True, False], 7)
public = pd.to_datetime(list(holidays.country_holidays("DE", years=range(2022, 2025))))

# Closed on Sundays and holidays, busier on the day before a holiday, and a little better or worse for weeks on end.
week = np.array([0.9, 0.85, 0.9, 1.0, 1.2, 1.4, 0.0])[days.dayofweek]
calendar = np.where(days.isin(public), 0.0, np.where(days.isin(public - pd.Timedelta(days=1)), 1.3, 1.0))
mood = pd.Series(random.normal(0, 0.15, len(days))).ewm(halflife=10, adjust=False).mean().to_numpy()
rate = np.linspace(100, 120, len(days)) * week * calendar * np.where(promotion, 1.35, 1.0) * np.exp(mood)

table = pd.DataFrame({"sales": pd.array(random.poisson(rate), "Int64"), "promotion": promotion.astype(int)}, days)
table.iloc[-28:, 0] = pd.NA
table.to_csv(Path(__file__).with_name("shop.csv"), lineterminator="\n")
