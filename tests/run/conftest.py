import shutil

import pytest
from run.searches import search, write_series


@pytest.fixture(scope="session")
def series(tmp_path_factory):
    return write_series(tmp_path_factory.mktemp("data") / "series.csv")


@pytest.fixture(scope="session")
def reference(series, tmp_path_factory):
    """The search, undisturbed and in this process."""
    return search(series, out=tmp_path_factory.mktemp("reference"))


@pytest.fixture
def finished(reference, tmp_path):
    """A copy of its folder."""
    return shutil.copytree(reference.folder, tmp_path / "run")
