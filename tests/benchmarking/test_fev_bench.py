"""benchmarks/fev_bench.py on generated files. FEV_PYTHON names a Python that has fev, if this one does not."""

import json
import os
import shlex
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from constructed import ROOT, noise, space_file

PYTHON = os.environ.get("FEV_PYTHON") or (sys.executable if find_spec("fev") else None)
pytestmark = pytest.mark.skipif(PYTHON is None, reason="fev is not installed")
DAYS = pd.date_range("2024-01-01", periods=60)


def run(folder, items, task, *options):
    pd.DataFrame([{"timestamp": DAYS.to_numpy(), **each} for each in items]).to_parquet(folder / "data.parquet")
    task |= {"dataset_path": str(folder / "data.parquet"), "horizon": 4, "task_name": "shops"}
    (folder / "tasks.yaml").write_text(json.dumps({"tasks": [task]}))
    script = [PYTHON, ROOT / "benchmarks" / "fev_bench.py", folder / "tasks.yaml", "--out", folder / "out.csv"]
    offline = {"HF_HUB_OFFLINE": "1", "HF_DATASETS_CACHE": str(folder / "cache")}
    command = [*script, "--tspo", shlex.join([sys.executable, "-m", "tspo"]), *options]
    done = subprocess.run(command, env=os.environ | offline, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (row,) = pd.read_csv(folder / "out.csv").to_dict("records")
    return row


def test_the_naive_method_scores_what_the_formula_gives_with_gaps_and_two_targets(tmp_path):
    values = noise(6 * 60).reshape(3, 2, 60).cumsum(axis=-1) + 100 * np.arange(6).reshape(3, 2, 1)
    values[0, 1, 50:52] = np.nan
    values[2, 0, :51] = np.nan
    items = [{"id": name, "a": a, "b": b} for name, (a, b) in zip("zyx", values)]
    row = run(tmp_path, items, {"target": ["a", "b"], "eval_metric": "MAE", "num_windows": 2}, "--method", "naive")
    last = pd.DataFrame(values.reshape(6, 60)).ffill(axis=1).to_numpy()
    errors = [np.abs(last[:, stop : stop + 4] - last[:, [stop - 1]]) for stop in (52, 56)]
    assert row["test_error"] == pytest.approx(np.mean(errors), rel=1e-4)
    # One series has a single value before the first cut-off, and borrows the rest of its past.
    assert (row["model_name"], row["num_forecasts"], row["fallbacks"]) == ("tspo-naive", 12, 0)
    assert row["dataset_fingerprint"]


def test_a_search_gets_the_known_covariates_and_gives_the_quantiles(tmp_path):
    promo = noise(60, 1) > 0
    item = {"id": "a", "target": 100 + 50 * promo + noise(60), "promo, %": promo, "y": noise(60, 2), "town": "Ulm"}
    task = {"known_dynamic_columns": ["promo, %"], "past_dynamic_columns": ["y"], "static_columns": ["town"]}
    task |= {"eval_metric": "SQL", "extra_metrics": ["MAE"], "quantile_levels": [0.1, 0.5, 0.9]}
    search = ["--generations", "0", "--population", "2", "--jobs", "1", "--space", space_file(tmp_path)]
    row = run(tmp_path, [item], task, "--", *search)
    assert row["MAE"] < 5
    assert 0 < row["test_error"] == row["SQL"] < 0.2
    assert (row["model_name"], row["fallbacks"]) == ("tspo", 0)
    assert row["training_time_s"] > row["inference_time_s"]
