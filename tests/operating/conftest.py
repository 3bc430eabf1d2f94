import shutil

import pytest
from weeks import SEARCHED, sales, search, weeks

READINGS = {
    "one": {"id_column": "sku", "id": "milk"},
    "separate": {"id_column": "sku", "pooled": False},
    "pooled": {"id_column": "sku", "pooled": True},
    "hierarchy": {"hierarchy": "aisle,sku"},
}


@pytest.fixture(scope="session")
def searches(tmp_path_factory):
    """It gives the search of each kind of collection, which is run once."""
    done = {}

    def searched(kind):
        if kind not in done:
            folder = tmp_path_factory.mktemp(kind)
            done[kind] = search(
                weeks(sales(), 0, SEARCHED), folder, out=folder / "run", value_column="y", **READINGS[kind]
            )
        return done[kind]

    return searched


@pytest.fixture(params=READINGS)
def result(request, searches):
    return searches(request.param)


@pytest.fixture
def run(searches, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(searches("pooled").folder, tmp_path / "run")
