import json
import sys
from pathlib import Path

import pandas as pd
import pytest
from constructed import dated, noise, seasonal, space_file, wave
from report.browser import CHROMIUM, Browser

import tspo
from tspo.cli.main import main

MARKUP = "<b>x</b></script>"


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    if CHROMIUM is None or sys.platform == "win32":
        pytest.skip("Chromium is not installed, so the report was not opened in a browser.")
    opened = Browser(tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


@pytest.fixture(scope="session")
def one(tmp_path_factory):
    """A search of a column whose name is markup."""
    home = tmp_path_factory.mktemp("one")
    seasonal(60).rename(MARKUP).rename_axis("month").to_csv(home / "my data.csv")
    return tspo.search(home / "my data.csv", 6, generations=1, space=space_file(home), floor=-5, out=home / "run")


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    """A shop that is closed on Sundays, with a promotion whose name is markup, and a covariate of no use."""
    home, promotion = tmp_path_factory.mktemp("shop"), noise(133, 1) > 0.5
    sales = dated(100 + 10 * wave(133, 7) + 30 * promotion + noise(133), "D")
    sales[sales.index.dayofweek == 6] = 0
    frame = sales.to_frame().assign(**{MARKUP: promotion * 1, "useless": noise(133, 2)})
    inputs = {"covariates": [MARKUP, "useless"], "future": frame[126:].drop(columns="y"), "quantile": 0.9}
    return tspo.search(frame[:126], generations=0, population=2, space=space_file(home), out=home / "run", **inputs)


@pytest.fixture(scope="session")
def shops():
    """From the calmest to the noisiest, and one too short for a forecast."""
    series = {name: seasonal(40) + size * noise(40, 1) for name, size in {"calm": 0, MARKUP: 5, "$a^$": 25}.items()}
    return pd.concat(series | {"new": seasonal(1)}, names=["unique_id", "ds"]).rename("y").reset_index()


@pytest.fixture(scope="session")
def many(tmp_path_factory, shops):
    home = tmp_path_factory.mktemp("many")
    with pytest.warns(tspo.TspoWarning, match="no forecast"):
        return tspo.search(shops, 4, generations=0, space=space_file(home), out=home / "run")


@pytest.fixture(scope="session")
def tree(tmp_path_factory):
    """A pooled hierarchy, whose total has a search of its own. The west has only one shop."""
    home = tmp_path_factory.mktemp("tree")
    paths = [("north", "a"), ("north", MARKUP), ("south/east", "c"), ("south/east", "d"), ("west", "e")]
    shops = {path: n * dated(20 + 3 * noise(24, n)) for n, path in enumerate(paths, 1)}
    frame = pd.concat(shops, names=["region", "shop", "ds"]).reset_index()
    options = {"hierarchy": "region,shop", "pooled": True, "space": space_file(home), "population": 2}
    return tspo.search(frame, 3, generations=0, jobs=1, out=home / "run", **options)


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tspo", *map(str, arguments)])
        monkeypatch.setattr("warnings.showwarning", lambda *anything: None)
        with pytest.raises(SystemExit) as leaving:
            main()
        return leaving.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def record():
    """report.json as format version 1 has it."""
    return json.loads((Path(__file__).parent / "version_1" / "report.json").read_text())


@pytest.fixture
def report_of(command, tmp_path):
    def make(record):
        (tmp_path / "report.json").write_text(json.dumps(record))
        assert command("report", tmp_path) == (0, f"{tmp_path / 'report.html'}\n", "")
        return tmp_path / "report.html"

    return make
