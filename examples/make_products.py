"""Generates products.csv and next-week.csv: the weekly sales of four products in a shop that does not exist."""

from pathlib import Path

import numpy as np
import pandas as pd

random = np.random.default_rng(0)
weeks = pd.date_range("2024-01-01", "2025-06-30", freq="W-MON")
products = {("bakery", "bread"): 300, ("bakery", "cake"): 40, ("dairy", "cheese"): 90, ("dairy", "milk"): 500}

tables = []
for (aisle, product), level in products.items():
    demand = pd.Series(random.poisson(level * np.exp(random.normal(0, 0.02, len(weeks)).cumsum())))
    sold_out = (product == "cheese") & weeks.isin(pd.to_datetime(["2025-02-03", "2025-02-10"]))
    # The planner's own forecast is what was sold four weeks earlier.
    plan = demand.shift(4).astype("Int64")
    columns = {"units": demand.mask(sold_out, demand // 5), "sold_out": sold_out.astype(int), "plan": plan}
    tables.append(pd.DataFrame({"aisle": aisle, "product": product, "week": weeks, **columns}))

table = pd.concat(tables)
for name, rows in {"products.csv": table["week"] < weeks[-1], "next-week.csv": table["week"] == weeks[-1]}.items():
    table[rows].to_csv(Path(__file__).with_name(name), index=False, lineterminator="\n")
