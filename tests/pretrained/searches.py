"""A small search around a real pretrained model."""

from pathlib import Path

import pytest

import tspo
from tspo.pretrained.families import is_installed

CHRONOS_2, TIMESFM = "amazon/chronos-2", "google/timesfm-2.5-200m-pytorch"
TINY = "amazon/chronos-bolt-tiny"
SPACE = Path(__file__).with_name("space.toml")

needs_extra = pytest.mark.skipif(not is_installed(), reason="the pretrained extra is not installed")


def search(series, **options):
    return tspo.search(series, **{"horizon": 6, "generations": 2, "space": SPACE, "pretrained": TINY} | options)


def member(model=TINY, features=(), **genes):
    """An individual as a recipe stores it."""
    from tspo.pretrained.fetching import obtain

    checkpoint = obtain(str(model))
    names = {"checkpoint": checkpoint.name, "revision": checkpoint.revision}
    return {"model": "pretrained", "features": list(features), "params": names | genes}


def weight_of_pretrained(result):
    return result.leaderboard.query("pipeline.str.contains('pretrained')")["weight"].sum()
