import os
import subprocess
import sys

import pandas as pd
import pytest
from constructed import seasonal

import tspo

REFUSAL = "would overwrite a file that this command reads"


@pytest.fixture
def data(tmp_path):
    seasonal(60).rename_axis("ds").to_csv(path := tmp_path / "data.csv")
    before = path.read_bytes()
    yield path
    assert path.read_bytes() == before


@pytest.fixture(params=["same", "dotted", "symbolic", "hard"])
def alias(request, data):
    other = data.with_name("other.csv")
    if request.param == "symbolic":
        other.symlink_to(data)
    elif request.param == "hard":
        os.link(data, other)
    return {"same": data, "dotted": data.parent / ".." / data.parent.name / data.name}.get(request.param, other)


def test_no_function_writes_over_its_series(data, alias):
    with pytest.raises(tspo.InputError, match=REFUSAL):
        tspo.forecast(data, out=alias)
    with pytest.raises(tspo.InputError, match=REFUSAL), data.open() as file:
        tspo.forecast(file, out=alias)
    with pytest.raises(tspo.InputError, match=REFUSAL):
        tspo.benchmark(data, "naive", out=alias)
    with pytest.raises(tspo.InputError, match=REFUSAL):
        tspo.train("fforms", data.parent, alias)


def test_a_run_folder_may_hold_no_link_to_the_series(data, tmp_path):
    options = {"generations": 0, "space": "fast", "out": tmp_path / "run", "resume": True}
    tspo.search(data, **options)
    (tmp_path / "run/forecast.csv").unlink()
    (tmp_path / "run/forecast.csv").symlink_to(data)
    with pytest.raises(tspo.InputError, match=REFUSAL):
        tspo.search(data, **options)


def test_the_command_does_not_write_over_its_standard_input(data):
    line = [sys.executable, "-m", "tspo", "forecast", "--series", "-", "--out", data]
    with data.open() as file:
        done = subprocess.run(line, stdin=file, capture_output=True, text=True)
    assert done.returncode == 2
    assert REFUSAL in done.stderr


def test_no_other_input_is_overwritten_either(data, tmp_path):
    series = pd.read_csv(data).assign(price=1.0)
    with pytest.raises(tspo.InputError, match=REFUSAL):
        tspo.forecast(series, covariates="price", future=data, out=data)
    tspo.search(data, time_budget=1e-6, out=tmp_path / "run")
    for pipeline in ("run", "run/pipeline.pkl"):
        with pytest.raises(tspo.InputError, match=REFUSAL):
            tspo.forecast(pipeline=tmp_path / pipeline, out=tmp_path / "run/pipeline.pkl")
    with pytest.raises(tspo.InputError, match=REFUSAL):
        tspo.forecast(series, method=f"fforms:{data}", out=data)
    with pytest.raises(tspo.InputError, match="Two outputs"):
        tspo.forecast(data, out=tmp_path / "both.svg", plot=tmp_path / "both.svg")
