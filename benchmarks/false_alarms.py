"""How often the diagnosis finds something in a series that has nothing but noise, a walk or a clean season.

python benchmarks/false_alarms.py [--seeds 200]
python benchmarks/false_alarms.py --competitions    the findings in M1 and the even-numbered M3 and Tourism series
"""

import argparse
from collections import Counter

import numpy as np
import pandas as pd

from tspo.api.options import read_data
from tspo.pipeline.telescope import TELESCOPE
from tspo.preparation.workbench import Workbench
from tspo.series import TimeSeries

# The step, the length, and the period of the clean season.
SHAPES = [
    ("QS", 8, 4), ("QS", 12, 4), ("QS", 40, 4), ("MS", 24, 12), ("MS", 36, 12), ("MS", 96, 12), ("W", 104, 52.18),
    ("W", 260, 52.18), ("D", 14, 7), ("D", 100, 7), ("D", 730, 7), ("D", 1_500, 7), ("h", 48, 24), ("h", 1_000, 24),
]  # fmt: skip
KINDS = ("shocks", "shifts", "dates", "rhythms", "patterns", "counter")


def findings(given: TimeSeries) -> tuple[set[str], set[int]]:
    """Return the kinds of what is found, and the periods."""
    series = read_data(given, {}).collection.series[0]
    annotations = Workbench(series).annotations(TELESCOPE.scheme)
    kinds = {kind for kind in KINDS if getattr(annotations, kind)}
    ends = {f"unfinished {end}" for end in ("first", "last") if f"The {end} period" in " ".join(series.notices)}
    return kinds | ends, set(annotations.periods)


def constructed(seeds: int) -> None:
    print("step  points  noise   walk  seasonal  true season found  false findings")
    for freq, length, period in SHAPES:
        dated = pd.Series(np.arange(float(length)), pd.date_range("2019", periods=length, freq=freq))
        grid, alarms, hits, found = read_data(dated, {}).collection.series[0].grid, np.zeros(3), 0, Counter()
        for seed in range(seeds):
            noise = np.random.default_rng([length, seed]).normal(size=length)
            wave = np.sin(2 * np.pi * np.arange(length) / period + seed)
            series = 100 + 5 * noise, 300 + 2 * noise.cumsum(), 100 * (1 + 0.2 * wave) * (1 + 0.03 * noise)
            for place, values in enumerate(series):
                kinds, periods = findings(TimeSeries(values, grid))
                true = {round(period)} if place == 2 else set()
                alarms[place] += bool(periods - true or kinds)
                hits += bool(true & periods)
                found.update(kinds)
        print(f"{freq:4} {length:7}", *(f"{count / seeds:7.1%}" for count in (*alarms, hits)), dict(found))


def competitions() -> None:
    """Their periods are all finished, and their dates here are made up, so they follow no working days."""
    from papers_data import competition

    for name in ("M1", "M3", "Tourism"):
        series = [each for _, each, _, _ in competition(name) if name == "M1" or int(each.id.lstrip("NMQY")) % 2 == 0]
        found = Counter(kind for each in series for kind in findings(each)[0])
        print(name, len(series), {kind: f"{count / len(series):.1%}" for kind, count in sorted(found.items())})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--competitions", action="store_true")
    arguments = parser.parse_args()
    competitions() if arguments.competitions else constructed(arguments.seeds)
