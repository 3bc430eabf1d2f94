"""A library that fails to import costs only its own models. A folder on PYTHONPATH shadows it with one that raises."""

import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from constructed import AIRLINE, airline

import tspo

# XGBoost raises a ValueError of its own, of many lines, where it does not find its OpenMP runtime.
SHADOW = """
with open({log!r}, "a", encoding="utf-8") as log:
    log.write(__name__ + " ")
class XGBoostError(ValueError): pass
if __name__ == "xgboost":
    raise XGBoostError("\\nXGBoost Library (libxgboost.dylib) could not be loaded.\\nLikely causes:\\n  * OpenMP")
raise (OSError if __name__ in ("numba", "catboost") else ImportError)("no such shared object")
"""

SPACE = """
search = { population = 4 }
validation = { folds = 6 }
features = { tsfresh = ["all"] }
components = {}
schemes = [{ decomposition = "none" }, { decomposition = "ssa" }]
models = { xgboost = {}, global-xgboost = {}, catboost = {}, seasonal-median = { cycles = [2, 3, 4] } }
seeds = [
    { name = "snaive", weight = 1.0, individuals = [{ model = "snaive" }] },
    { name = "trees", weight = 1.0, individuals = [{ model = "xgboost", features = ["lags"] }] },
    { weight = 1.0, needs = "pooled", individuals = [{ model = "global-xgboost", features = ["lags"] }] },
]
"""
# Those of SPACE. Telescope needs none of them.
OPTIONAL = ("catboost", "pyts", "tsfresh", "xgboost")


@pytest.fixture
def without(tmp_path):
    """Runs Python with these libraries broken."""
    (tmp_path / "space.toml").write_text(SPACE, encoding="utf-8")

    def run(libraries, *arguments, status=0):
        (folder := tmp_path / "-".join(["without", *libraries])).mkdir(exist_ok=True)
        for name in libraries:
            (folder / f"{name}.py").write_text(SHADOW.format(log=str(tmp_path / "imports.log")), encoding="utf-8")
        path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
        line, env = [sys.executable, *map(str, arguments)], os.environ | {"PYTHONPATH": path}
        done = subprocess.run(line, capture_output=True, encoding="utf-8", cwd=tmp_path, env=env)
        assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stderr
        return done

    return run


def search(*options):
    return "-m", "tspo", "search", "--space", "space.toml", "--pretrained", "none", "--out", "run", *options


def forecast(*options):
    return "-m", "tspo", "forecast", *options


def named(text):
    """The libraries that the text says are broken, each as often as it says so."""
    return sorted(each.split()[0] for each in text.split("The library ")[1:])


def points(done):
    return pd.read_csv(io.StringIO(done.stdout))["forecast"].to_numpy()


def summary_in(folder):
    return json.loads((folder / "run" / "summary.json").read_text(encoding="utf-8"))


def write_shops(path, monthly, lengths):
    series = [monthly(seed).iloc[-length:].reset_index() for seed, length in enumerate(lengths)]
    shops = [each.assign(shop=f"s{number}", region=f"r{number % 2}") for number, each in enumerate(series)]
    pd.concat(shops).to_csv(path, index=False)


def test_a_search_in_this_process_tries_each_library_once_and_spends_no_evaluation_on_it(without, tmp_path):
    options = {"generations": 3, "space": "space.toml", "pretrained": "none", "out": "run"}
    without(OPTIONAL, "-c", f"import tspo; tspo.search({str(AIRLINE)!r}, **{options})")
    summary = summary_in(tmp_path)
    assert (summary["mode"], summary["generations"], summary["failed_evaluations"]) == ("search", 3, 0)
    assert named(" ".join(summary["notices"])) == [*OPTIONAL]
    assert sorted((tmp_path / "imports.log").read_text(encoding="utf-8").split()) == [*OPTIONAL]
    assert summary["validation"]["reference_errors"]["telescope"] > 0


@pytest.mark.parametrize("options", [["--no-pooled"], ["--pooled"], ["--pooled", "--hierarchy", "region,shop"]])
def test_workers_answer_for_every_series_and_name_each_library_once(without, monthly, tmp_path, options):
    write_shops(tmp_path / "shops.csv", monthly, [60, 60, 60, 8])
    reading = ["--series", "shops.csv", "--horizon", 4, *([] if "--hierarchy" in options else ["--id-column", "shop"])]
    said = without(OPTIONAL, *search(*reading, "--generations", 1, "--jobs", 2, *options)).stderr
    # A pooled search does not try CatBoost on single series, but a hierarchy's total has a search of its own.
    missed = OPTIONAL[1:] if options == ["--pooled"] else OPTIONAL
    assert (named(said), said.count("brew install libomp")) == ([*missed], 1)
    assert "pip install --force-reinstall pyts" in said
    summary, table = summary_in(tmp_path), pd.read_csv(tmp_path / "run" / "forecast.csv")
    assert (summary["mode"], summary["failed_evaluations"], summary["failed_series"]) == ("search", 0, [])
    assert table["forecast"].between(50, 700).sum() == 4 * (7 if "--hierarchy" in options else 4)


def test_a_search_takes_up_a_mended_library_when_it_is_resumed(without, tmp_path):
    options = ["--series", AIRLINE, "--generations", 0, "--jobs", 1]
    without(OPTIONAL, *search(*options))
    assert "trees" not in (tmp_path / "run" / "leaderboard.csv").read_text(encoding="utf-8")
    without(["catboost", "pyts", "tsfresh"], *search(*options, "--resume"))
    assert "trees" in (tmp_path / "run" / "leaderboard.csv").read_text(encoding="utf-8")


def test_telescope_needs_no_modelling_library(without):
    done = without(["xgboost", "sklearn", "statsmodels", "statsforecast", "numba"], *forecast("--series", AIRLINE))
    assert done.stderr == ""
    np.testing.assert_allclose(points(done), tspo.forecast(AIRLINE)["forecast"])


@pytest.mark.parametrize(
    ("library", "method", "words"),
    [
        ("xgboost", "xgboost", "could not be loaded. Likely causes: * OpenMP). To mend it, run `brew install libomp`"),
        ("sklearn", "svr", "pip install --force-reinstall scikit-learn"),
        ("numba", "ets", "(OSError: no such shared object)"),
    ],
)
def test_a_method_that_needs_the_library_is_one_error(without, library, method, words):
    done = without([library], *forecast("--series", AIRLINE, "--method", method), status=2)
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"Error: The library {library} cannot be imported")
    assert words in line


def stored(path, weights, data=AIRLINE, **reading):
    """A pipeline with these weights of XGBoost and seasonal naive, for each id."""
    tspo.search(airline(), time_budget=0.01, pretrained="none").pipeline.save(recipe := path.with_suffix(".json"))
    plain = json.loads(recipe.read_text(encoding="utf-8"))
    plan = plain["pipelines"][0]
    individuals = {"xgboost": {"model": "xgboost", "features": ["lags"]}, "snaive": {"model": "snaive"}}

    def members(shares):
        return [{"weight": each, "scheme": {}, "individuals": [individuals[name]]} for name, each in shares.items()]

    plain["pipelines"] = [plan | {"id": name, "members": members(shares)} for name, shares in weights.items()]
    recipe.write_text(json.dumps(plain), encoding="utf-8")
    pipeline = tspo.load(recipe).refit(data, **reading)
    pipeline.save(path)
    return pipeline


def test_a_pickle_gives_its_stored_forecast_and_fits_its_other_members(without, tmp_path):
    pipeline, last_year = stored(tmp_path / "p.pkl", {None: {"xgboost": 0.6, "snaive": 0.4}}), airline()[-12:]
    done = without(["xgboost"], *forecast("--pipeline", "p.pkl", "--horizon", 12))
    assert named(done.stderr) == []
    assert without(["numpy", "pandas"], *forecast("--pipeline", "p.pkl")).stdout == done.stdout
    np.testing.assert_allclose(points(done), pipeline.predict()["forecast"])
    assert np.abs(points(done) - last_year).max() > 1
    for options, years in ((["--series", AIRLINE], 1), (["--horizon", 24], 2)):
        done = without(["xgboost"], *forecast("--pipeline", "p.pkl", *options))
        assert (named(done.stderr), "goes on with its other members" in done.stderr) == (["xgboost"], True)
        np.testing.assert_allclose(points(done), np.tile(last_year, years))
    script = f"import tspo; print(tspo.backtest({str(AIRLINE)!r}, tspo.load('p.json'), folds=1).to_csv())"
    done = without(["xgboost"], "-c", script)
    assert (named(done.stderr), "goes on with its other members" in done.stderr) == (["xgboost"], True)
    np.testing.assert_allclose(points(done), airline()[-24:-12])


def test_with_no_member_left_one_series_is_an_error_and_one_of_many_gets_telescope(without, monthly, tmp_path):
    stored(tmp_path / "one.pkl", {None: {"xgboost": 1.0}})
    done = without(["xgboost"], *forecast("--pipeline", "one.json", "--series", AIRLINE), status=2)
    assert done.stderr.startswith("Error: The library xgboost")
    write_shops(tmp_path / "old.csv", monthly, [60, 60])
    stored(
        tmp_path / "many.pkl", {"s0": {"xgboost": 1.0}, "s1": {"xgboost": 1.0}}, tmp_path / "old.csv", id_column="shop"
    )
    # The third shop is new and short, so it would borrow a global XGBoost.
    write_shops(new := tmp_path / "new.csv", monthly, [60, 60, 8])
    done = without(["xgboost"], *forecast("--pipeline", "many.pkl", "--series", new, "--id-column", "shop"))
    assert (named(done.stderr), done.stderr.count("by Telescope instead")) == (["xgboost"], 1)
    np.testing.assert_allclose(points(done), tspo.forecast(new, 12, id_column="shop")["forecast"])
