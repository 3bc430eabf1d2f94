"""Runs over collections whose series differ much."""

import numpy as np
import pandas as pd
import pytest
from constructed import ROOT, dated, noise, seasonal

import tspo

SPACE = ROOT / "tests" / "run" / "space.toml"


def long_table(series):
    return pd.concat(each.rename_axis("ds").reset_index().assign(shop=name) for name, each in series.items())


def test_a_pooled_run_out_of_time_answers_the_rest_when_its_first_series_all_fail():
    overflowing, plain = dated(np.linspace(1e307, 1.7e308, 6)), dated([3, 4, 3, 5, 4, 5])
    table = long_table({f"s{at:03}": overflowing if at < 24 else plain for at in range(96)} | {"t": seasonal()})
    with pytest.warns(tspo.TspoWarning, match="24 series got no forecast"):
        result = tspo.search(table, 6, time_budget=0.001, id_column="shop", pooled=True, pretrained="none")
    assert result.forecast["unique_id"].nunique() == 73


def test_a_hierarchy_is_reconciled_on_the_folds_of_its_pooled_search_though_its_top_is_longer():
    table = long_table({f"s{at}": dated(50 + noise(60, at))[40 * (at % 2) :] for at in range(8)})
    result = tspo.search(table, 24, 0, population=2, space=SPACE, hierarchy="shop", pooled=True, pretrained="none")
    sums = result.forecast.groupby("unique_id")["forecast"].sum()
    assert sums["Total"] == pytest.approx(sums.drop("Total").sum())
    assert "how to reconcile" not in " ".join(result.summary["notices"])
