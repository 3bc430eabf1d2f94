"""`importance` tells the inputs that lower the validation error from those that do not."""

import json

import numpy as np
import pandas as pd
import pytest
from constructed import ROOT, seasonal
from known_parts import EVENTS, HORIZON, OPTIONS, known_parts

import tspo

SMALL = {"generations": 0, "population": 2, "space": ROOT / "tests" / "run" / "space.toml", "pretrained": "none"}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    later = pd.DataFrame({"name": ["opening"], "start": pd.Timestamp("2024-05-20"), "end": pd.Timestamp("2024-05-20")})
    options = OPTIONS | {"events": pd.concat([EVENTS, later]), "out": tmp_path_factory.mktemp("run")}
    return tspo.search(known_parts(first="2022-09-01")[0], HORIZON, metric="mae", **SMALL, **options)


def test_useful_inputs_stand_out_and_a_useless_one_does_not(result):
    table = result.importance
    assert (table.loc[["promo", "price", "holidays", "fair"], "lo_95"] > 0).all()
    assert table.loc["useless", "lo_95"] <= 0 <= table.loc["useless", "hi_95"]
    assert table.loc["Christmas Day", "kind"] == "holiday"
    assert np.isnan(table.loc["opening", "rise"])


def test_the_errors_are_those_of_the_noise_with_and_without_the_input(result):
    assert result.importance.attrs["error"] == pytest.approx(5 * (2 / np.pi) ** 0.5, rel=0.15)
    assert result.importance.loc["price", "error"] == pytest.approx(np.hypot(5, 15) * (2 / np.pi) ** 0.5, rel=0.15)


def test_the_folder_holds_the_parts_and_the_importance(result):
    stored = json.loads((result.folder / "explanation.json").read_text())
    assert [row["input"] for row in stored["importance"]["rows"]] == list(result.importance.index)
    assert pd.DataFrame(stored["parts"][0]["columns"]).sum(axis=1).to_numpy() == pytest.approx(
        result.forecast["forecast"]
    )


def test_without_a_folder_many_series_are_measured_when_asked():
    tables = [known_parts(seed, "2024-02-01")[0].assign(shop=f"s{seed}") for seed in range(2)]
    options = {"value_column": "sales", "id_column": "shop", "covariates": "promo,useless", "time_budget": 0.001}
    table = tspo.search(pd.concat(tables), 7, **SMALL, **options).importance
    assert table.loc["promo", "lo_95"] > 0 >= table.loc["useless", "lo_95"]


def test_a_run_without_time_or_inputs_says_so(tmp_path):
    result = tspo.search(seasonal(), 6, time_budget=0.01, out=tmp_path, pretrained="none")
    stored = json.loads((tmp_path / "explanation.json").read_text())
    assert (stored["parts"], stored["importance"]) == (None, None)
    assert "no time" in stored["parts_reason"]
    assert "no covariate" in stored["importance_reason"]
    assert result.importance.empty
