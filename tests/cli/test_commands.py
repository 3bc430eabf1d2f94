import io
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import typer.main
from constructed import AIRLINE, airline

from tspo.cli.main import app, main


def in_new_process(*arguments, cwd=None):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, check=True)


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["tspo", *map(str, arguments)])
        with pytest.raises(SystemExit) as leaving:
            main()
        return leaving.value.code, *capsys.readouterr()

    return run


def test_the_default_search_forecasts_the_airline_and_its_pickle_repeats_that(tmp_path):
    airline()[:132].to_csv(tmp_path / "data.csv")
    done = in_new_process("-m", "tspo", "search", "--series", "data.csv", "--generations", 1, "--jobs", 1, cwd=tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    table = pd.read_csv(folder / "forecast.csv", float_precision="round_trip")
    assert list(table.columns) == ["ds", "forecast", "lo_80", "hi_80", "lo_95", "hi_95"]
    assert list(table["ds"]) == [f"1960-{month:02}-01" for month in range(1, 13)]
    assert np.mean(np.abs(table["forecast"].to_numpy() / airline()[132:] - 1)) < 0.06
    assert all(words in done.stdout for words in ("Winning pipeline", "Telescope", "seasonal naive", folder.name))
    assert "Evolved pipelines have no weight" in done.stdout
    assert "generation 1/1, best MASE" in done.stderr
    assert "\x1b" not in done.stderr
    summary = json.loads((folder / "summary.json").read_text())
    assert [summary[key] for key in ("mode", "status", "generations")] == ["search", "complete", 1]
    assert {each.name for each in tmp_path.iterdir()} == {"data.csv", "runs"}
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).predict(12).to_csv())"
    loaded = in_new_process("-c", script, folder / "pipeline.pkl")
    assert (loaded.stdout.strip(), loaded.stderr) == ((folder / "forecast.csv").read_text().strip(), "")


def test_a_short_budget_writes_exactly_what_forecast_prints(command, tmp_path):
    status, _, said = command("search", "--series", AIRLINE, "--time-budget", "0.5", "--out", "run")
    assert (status, said.count("too short for a search")) == (0, 1)
    expected = (tmp_path / "run" / "forecast.csv").read_text()
    assert command("forecast", "--series", AIRLINE) == (0, expected, "")
    assert command("forecast", "--pipeline", "run/pipeline.pkl")[1] == expected
    assert command("forecast", "--pipeline", "run/pipeline.json", "--series", AIRLINE)[1] == expected
    status, _, said = command("search", "--series", AIRLINE, "--out", "run")
    assert (status, "already holds a run" in said) == (2, True)
    assert (tmp_path / "run" / "forecast.csv").read_text() == expected


def test_forecast_takes_levels_periods_and_a_file(command, tmp_path):
    options = ["--method", "snaive", "--period", 3, "--horizon", 4, "--level", 50, "--out", "f.csv"]
    assert command("forecast", "--series", AIRLINE, *options) == (0, "", "")
    table = pd.read_csv(tmp_path / "f.csv")
    assert list(table.columns) == ["ds", "forecast", "lo_50", "hi_50"]
    assert list(table["forecast"]) == [461, 390, 432, 461]


def test_inspect_reads_standard_input(command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(AIRLINE.read_bytes())))
    facts = json.loads(command("inspect", "--series", "-", "--json")[1])
    expected = {"n_observations": 144, "frequency": "MS", "first_value": 112, "periods": [12], "notices": []}
    assert {key: facts[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["search", "--series", "absent.csv"], "absent.csv"),
        (["search", "--series", AIRLINE, "--value-column", "[bold]x"], "[bold]x"),
        (["search", "--series", "two.csv"], "at least 3"),
        (["search", "--series", AIRLINE, "--time-budget", "soon"], "10m"),
        (["search", "--series", AIRLINE, "--horizon", 0], "horizon"),
        (["search", "--series", AIRLINE, "--metric", "r2"], "mase"),
        (["search", "--series", AIRLINE, "--space", "huge"], "default, fast, thesis"),
        (["forecast", "--series", AIRLINE, "--method", "oracle"], "telescope-paper"),
        (["forecast", "--series", AIRLINE, "--level", 0.8], "percentage"),
        (["forecast", "--pipeline", "two.csv"], "damaged"),
        (["forecast"], "--series"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, tmp_path, arguments, cause):
    (tmp_path / "two.csv").write_text("y\n1\n2\n")
    status, printed, said = command(*arguments)
    assert (status, printed, said.count("\n")) == (2, "", 1)
    assert cause in said
    assert not (tmp_path / "runs").exists()


def test_help_imports_no_modelling_library():
    imports = in_new_process("-X", "importtime", "-m", "tspo", "--help").stderr
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in imports.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "scipy", "sklearn", "xgboost", "statsmodels", "statsforecast", "deap"}


@pytest.mark.parametrize("name", ["", *typer.main.get_command(app).commands])
def test_help_puts_each_option_in_a_named_panel_and_shows_no_type_for_a_flag(command, name):
    status, printed, _ = command(*name.split(), "--help")
    printed = re.sub(r"\x1b\[[\d;]*m", "", printed)
    ungrouped = re.search(r"─ Options ─.*?[╰└]", printed, re.S)[0]
    assert status == 0
    assert set(re.findall(r"--[\w-]+", ungrouped)) == ({"--help"} if name else {"--help", "--version"})
    assert not re.search("bool", printed, re.I)
