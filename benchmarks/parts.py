"""How well `explain` finds the parts of a constructed series, and what `importance` says of a useless covariate.

python benchmarks/parts.py [--pretrained none] [--space fast] [--count 3]

The series is that of the tests: a trend, a week, a promotion, a price, holidays, an event and noise, on 2.4 years of
days. A part's miss is its mean error over 28 days, as a share of its mean size.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

import tspo

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from known_parts import HORIZON, OPTIONS, known_parts, misses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pretrained", default="none")
    parser.add_argument("--space", default="fast")
    parser.add_argument("--count", type=int, default=3)
    given, rows = parser.parse_args(), []
    for seed in range(given.count):
        table, known = known_parts(seed)
        result = tspo.search(table, HORIZON, 0, population=2, space=given.space, pretrained=given.pretrained, **OPTIONS)
        parts, useless = result.pipeline.explain(), result.importance.loc["useless"]
        weight = result.leaderboard.query("pipeline.str.contains('pretrained')")["weight"].sum()
        gap = (parts.sum(axis=1) - result.forecast["forecast"]).abs().max()
        row = {"sum's gap": gap, "useless from": useless["lo_95"], "to": useless["hi_95"], "pretrained": weight}
        rows.append({**misses(parts, known), **row})
    print(pd.DataFrame(rows).to_string(float_format="{:.2g}".format))


if __name__ == "__main__":
    main()
