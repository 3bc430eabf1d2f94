"""Scale a simulated data centre by its current load, and by Telescope's forecast of the load.

    python examples/autoscaling.py

The workload is generated: four weeks of requests a second, every quarter of an hour. Three weeks are history, and the
fourth is simulated. A server that is ordered takes half an hour to start, and as long to drain.
"""

import numpy as np
import pandas as pd

import tspo

DAY = 96
WEEK = 7 * DAY
DELAY = 2
REQUESTS_PER_SERVER = 100


def workload(seed=0):
    """Busy mornings and afternoons, quiet weekends, slow growth and noise."""
    times = pd.date_range("2024-01-01", periods=4 * WEEK, freq="15min")
    hour = (times.hour + times.minute / 60).to_numpy()
    office = np.exp(-(((hour - 10) / 1.8) ** 2)) + 0.8 * np.exp(-(((hour - 15) / 2.2) ** 2))
    usual = (150 + 1_600 * office * np.where(times.dayofweek < 5, 1, 0.2)) * np.linspace(1, 1.05, len(times))
    return pd.Series(usual * np.random.default_rng(seed).lognormal(0, 0.03, len(times)), times)


def servers(load):
    return np.maximum(np.ceil(np.asarray(load) / REQUESTS_PER_SERVER), 1)


def reactive(load, start):
    """The servers that run now were ordered for the load of `DELAY` steps ago."""
    return servers(load.iloc[start - DELAY : -DELAY])


def proactive(load, start):
    """Each day is planned `DELAY` steps before it begins, from the load until then."""
    plans = [tspo.forecast(load.iloc[: day - DELAY + 1], DAY + DELAY - 1) for day in range(start, len(load), DAY)]
    return servers(np.concatenate([plan["forecast"].iloc[-DAY:] for plan in plans]))


def elasticity(demand, supply):
    """In percent: the share of the time with too many or too few servers, and by how much on average."""
    return 100 * np.mean(demand != supply), 100 * np.mean(np.abs(demand - supply) / demand)


def main():
    load, start = workload(), 3 * WEEK
    demand = servers(load.iloc[start:])
    print("scaling     wrong-provisioning time share   provisioning accuracy   (lower is better)")
    for name, strategy in (("reactive", reactive), ("Telescope", proactive)):
        share, accuracy = elasticity(demand, strategy(load, start))
        print(f"{name:11} {share:28.1f}% {accuracy:22.1f}%")


if __name__ == "__main__":
    main()
