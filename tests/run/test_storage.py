import copy
import json
import pickle
import warnings
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tspo

seeded = settings(max_examples=80, derandomize=True, deadline=None, database=None)


class Stored:
    """Pickles as a pipeline does, with contents of our choosing."""

    def __init__(self, pipeline):
        self.restore, (plain,) = pipeline.__reduce__()
        self.plain = copy.deepcopy(plain)

    def __reduce__(self):
        return self.restore, (self.plain,)


def test_a_pickle_loads_quietly_and_forecasts_the_same(reference):
    path = reference.folder / "pipeline.pkl"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for pipeline in (pickle.loads(path.read_bytes()), tspo.load(path)):
            assert pipeline.predict().equals(reference.forecast)


def test_a_recipe_refitted_to_the_same_data_forecasts_the_same(reference, series):
    assert tspo.load(reference.folder / "pipeline.json").refit(series).predict().equals(reference.forecast)


@pytest.mark.parametrize("library", ["scikit-learn", "xgboost", "tspo"])
def test_under_another_release_a_pickle_refits_itself_and_says_so(reference, library):
    stored = Stored(reference.pipeline)
    stored.plain["versions"][library] = "0.0.1"
    with pytest.warns(tspo.TspoWarning, match=f"saved under {library} 0.0.1.*refitted"):
        assert pickle.loads(pickle.dumps(stored)).predict().equals(reference.forecast)


@pytest.mark.parametrize("vouched", [True, False])
def test_a_state_that_does_not_load_is_refitted(reference, vouched):
    stored = Stored(reference.pipeline)
    member = stored.plain["fitted"][0]["members"][0]
    member["state"] = b"ca_module_that_is_gone\nModel\n."
    member["checksum"] = zlib.crc32(member["state"]) if vouched else member["checksum"]
    loaded = pickle.loads(pickle.dumps(stored))
    assert loaded.predict().equals(reference.forecast)
    with warnings.catch_warnings(action="ignore", category=tspo.TspoWarning):
        longer = len(reference.forecast) + 1
        assert loaded.predict(longer).equals(reference.pipeline.predict(longer))


def test_a_newer_pickle_or_recipe_asks_for_an_upgrade(reference, tmp_path):
    stored = Stored(reference.pipeline)
    stored.plain["format_version"] = 99
    (tmp_path / "newer.pkl").write_bytes(pickle.dumps(stored))
    (tmp_path / "newer.json").write_text('{"format_version": 99}')
    for load in (lambda: pickle.loads(pickle.dumps(stored)), *(lambda p=p: tspo.load(p) for p in tmp_path.iterdir())):
        with pytest.raises(tspo.InputError, match=r"version 99.*Upgrade tspo"):
            load()


def test_a_changed_number_in_a_pickle_is_noticed(reference):
    stored = Stored(reference.pipeline)
    stored.plain["fitted"][0]["series"]["values"][-1] *= 2
    with pytest.raises(tspo.InputError, match="damaged"):
        pickle.loads(pickle.dumps(stored))


@seeded
@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7), cut=st.booleans())
def test_a_damaged_pickle_is_refused_or_mended_but_never_misread(reference, tmp_path_factory, place, bit, cut):
    data = bytearray((reference.folder / "winner.pkl").read_bytes())
    index = int(place * len(data))
    data[index] ^= 1 << bit
    path = tmp_path_factory.getbasetemp() / "damaged.pkl"
    path.write_bytes(data[:index] if cut else data)
    try:
        with warnings.catch_warnings(action="ignore", category=tspo.TspoWarning):
            pipeline = tspo.load(path)
    except tspo.InputError:
        return
    assert pipeline.predict().equals(reference.winner.predict())


def places(plain):
    for key in plain if isinstance(plain, dict) else range(len(plain)):
        yield plain, key
        if isinstance(plain[key], dict | list):
            yield from places(plain[key])


@pytest.mark.parametrize("value", [None, "os.system", -1, float("nan"), [], [[1]], {"a": 1}], ids=repr)
def test_a_recipe_with_any_wrong_value_is_refused_or_still_forecasts(reference, series, tmp_path, value):
    plain = json.loads((reference.folder / "winner.json").read_text())
    refused = 0
    for holder, key in list(places(plain)):
        right, holder[key] = holder[key], value
        (tmp_path / "recipe.json").write_text(json.dumps(plain))
        try:
            forecast = tspo.load(tmp_path / "recipe.json").refit(series).predict()
        except tspo.InputError:
            refused += 1
        else:
            assert np.isfinite(forecast.to_numpy(float)).all(), key
        holder[key] = right
    assert refused
