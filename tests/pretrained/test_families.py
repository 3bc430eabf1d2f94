"""The contract that every family of pretrained models keeps, and then what is particular to each."""

import json
import logging
import shutil
import warnings
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from fake_hub import DECILES, KINDS, WEIGHTS, save_tiny
from pretrained.searches import CHRONOS_2, TIMESFM, needs_extra

from tspo.errors import InputError
from tspo.pretrained import batching, loading, network, speed, tuning
from tspo.pretrained.checkpoint import Unavailable
from tspo.pretrained.families import FAMILIES
from tspo.pretrained.families.base import Query, Traits
from tspo.pretrained.fetching import folder_of, obtain
from tspo.pretrained.loading import describe, load
from tspo.pretrained.network import predict

pytestmark = needs_extra
BOLT = "amazon/chronos-bolt-tiny"


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return {kind: obtain(str(save_tiny(tmp_path_factory.mktemp(kind), kind))) for kind in KINDS}


@pytest.fixture
def folder(tiny, tmp_path):
    return shutil.copytree(tiny["chronos-2"].name, tmp_path / "folder")


@pytest.fixture(autouse=True)
def fresh_and_in_float32(monkeypatch):
    forget(monkeypatch)
    monkeypatch.setattr(speed, "has_bfloat16", lambda: False)


def forget(monkeypatch):
    monkeypatch.setattr(loading, "_loaded", {})
    monkeypatch.setattr(network, "_answers", OrderedDict())


def wave(length, seed=0):
    return np.sin(np.arange(length) / 2 + seed) + 0.2 * np.random.default_rng(seed).normal(size=length)


def mixed(horizon):
    alone = [Query(wave(length, length)) for length in (100, 20, 90, 300, 3)]
    return alone + [Query(wave(n), (wave(n, 1),), (wave(n + horizon, 2),)) for n in (100, 95, 300)]


def by_the_library(pipeline, query, horizon, takes_covariates):
    import torch

    item, length = torch.tensor(query.target, dtype=torch.float32), len(query.target)
    if takes_covariates and query.known:
        past = {"a": query.past[0], "b": query.known[0][:length]}
        item = {"target": item, "past_covariates": past, "future_covariates": {"b": query.known[0][length:]}}
    with warnings.catch_warnings(action="ignore"):
        options = {"clip_nonnegative": False} if type(pipeline).__name__ == "Chronos3Pipeline" else {}
        return pipeline.predict([item], prediction_length=horizon, **options)[0].reshape(-1, horizon).numpy().T


@pytest.mark.parametrize("horizon", [1, 40])
@pytest.mark.parametrize("kind", ["bolt", "chronos-2", "chronos-3", BOLT])
def test_a_batch_equals_the_library_on_each_query_alone(tiny, kind, horizon):
    from chronos import BaseChronosPipeline

    found = tiny.get(kind) or obtain(kind)
    pipeline = BaseChronosPipeline.from_pretrained(folder_of(found))
    levels, quantiles = predict(found, "cpu", mixed(horizon), horizon)
    expected = [by_the_library(pipeline, query, horizon, "bolt" not in kind) for query in mixed(horizon)]
    assert levels == tuple(DECILES) and quantiles.dtype == np.float64
    np.testing.assert_allclose(quantiles, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_changing_one_query_changes_no_other(tiny, kind):
    queries = mixed(3)
    before = predict(tiny[kind], "cpu", queries, 3)[1]
    queries[0] = Query(5 * wave(100, 7))
    queries[5] = Query(queries[5].target, queries[5].past, (wave(103, 8),))
    after = predict(tiny[kind], "cpu", queries, 3)[1]
    takes_covariates = kind in ("chronos-2", "chronos-3")
    assert describe(tiny[kind]).traits.takes_covariates == takes_covariates
    assert np.flatnonzero((before != after).any(axis=(1, 2))).tolist() == ([0, 5] if takes_covariates else [0])


def test_each_family_has_a_tiny_model_in_these_tests(tiny):
    assert {describe(each).family for each in tiny.values()} == set(FAMILIES)


@pytest.mark.parametrize("horizon", [1, 33, 300])
@pytest.mark.parametrize("kind", KINDS)
def test_any_length_and_horizon_give_finite_quantiles_that_repeat(tiny, kind, horizon, monkeypatch):
    horizon = min(horizon, 33) if kind == "original" else horizon
    queries = [Query(wave(length)) for length in (1, 2, 31, 700)] + [Query(np.zeros(40))]
    levels, quantiles = predict(tiny[kind], "cpu", queries, horizon)
    assert 0.5 in levels and quantiles.shape == (5, horizon, len(levels))
    assert np.isfinite(quantiles).all()
    forget(monkeypatch)
    assert np.array_equal(predict(tiny[kind], "cpu", queries, horizon)[1], quantiles)


@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_equals_each_query_alone(tiny, kind):
    alone = [predict(tiny[kind], "cpu", [query], 5)[1][0] for query in mixed(5)]
    np.testing.assert_allclose(predict(tiny[kind], "cpu", mixed(5), 5)[1], alone, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_does_what_its_traits_say_and_no_more(tiny, kind):
    traits, series = describe(tiny[kind]).traits, wave(256)

    def forecast(*targets, together=False):
        return predict(tiny[kind], "cpu", list(map(Query, targets)), 8, together)[1][0]

    assert np.array_equal(forecast(np.r_[wave(50, 3), wave(traits.context)]), forecast(wave(traits.context)))
    beside = [forecast(series, wave(256, seed), together=True) for seed in (1, 2)]
    assert np.array_equal(*beside) != traits.reads_together
    assert np.allclose(forecast(series), -forecast(-series)[:, ::-1], atol=1e-4) == traits.averages_flip
    if traits.can_be_tuned:
        adapter = tuning.tune(tiny[kind], "cpu", lambda: [(Query(series), np.full(8, 3.0))], 10, 600.0, 0)
        tuned = predict(tiny[kind], "cpu", [Query(series)], 8, adapter=adapter)[1][0]
        assert np.abs(tuned - 3).mean() < np.abs(forecast(series) - 3).mean()


def test_only_chronos_2_can_be_tuned(tiny):
    assert [kind for kind in KINDS if describe(tiny[kind]).traits.can_be_tuned] == ["chronos-2"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_question_is_computed_once(tiny, kind, monkeypatch):
    first = predict(tiny[kind], "cpu", [Query(wave(40))], 4)[1]
    monkeypatch.setattr(load(tiny[kind], "cpu"), "predict", lambda *_: 1 / 0)
    assert np.array_equal(predict(tiny[kind], "cpu", [Query(wave(40))], 4)[1], first)
    for queries, horizon in ([Query(wave(40))], 5), ([Query(wave(40, 1))], 4):
        with pytest.raises(ZeroDivisionError):
            predict(tiny[kind], "cpu", queries, horizon)


def test_timesfm_gives_the_forecast_of_its_library():
    import timesfm

    library = timesfm.TimesFM_2p5_200M_torch(torch_compile=False)
    library.load_checkpoint(str(folder_of(obtain(TIMESFM))))
    settings = {"use_continuous_quantile_head": True, "force_flip_invariance": False, "infer_is_positive": False}
    library.compile(timesfm.ForecastConfig(max_context=128, max_horizon=256, **settings))
    levels, quantiles = predict(obtain(TIMESFM), "cpu", [Query(wave(100))], 140)
    assert levels == tuple(DECILES)
    np.testing.assert_allclose(quantiles, library.forecast(140, [wave(100)])[1][..., 1:], atol=1e-3)


def test_series_that_are_read_together_share_a_common_covariate(tiny):
    import torch
    from chronos import BaseChronosPipeline

    targets, known = np.array([wave(64, seed) for seed in range(3)]), wave(72, 9)
    item = {"target": torch.tensor(targets).float(), "past_covariates": {"a": known[:64]}}
    library = BaseChronosPipeline.from_pretrained(folder_of(tiny["chronos-2"]))
    (expected,) = library.predict([item | {"future_covariates": {"a": known[64:]}}], 8)
    quantiles = predict(tiny["chronos-2"], "cpu", [Query(each, (), (known,)) for each in targets], 8, together=True)[1]
    np.testing.assert_allclose(quantiles, expected.numpy().transpose(0, 2, 1), atol=1e-4)


def test_chronos_3_neither_rounds_nor_clips(tiny):
    quantiles = predict(tiny["chronos-3"], "cpu", [Query(np.tile([0.0, 0, 0, 9], 10))], 16)[1]
    assert (quantiles != quantiles.round()).all()


def test_chronos_2_follows_a_known_covariate_in_either_precision(monkeypatch):
    known = np.random.default_rng(0).normal(size=72)
    queries = [Query(known[:64], (), (known,)), Query(wave(64)), Query(wave(48))]
    levels, exact = predict(obtain(CHRONOS_2), "cpu", queries, 8)
    assert np.abs(exact[0, :, levels.index(0.5)] - known[64:]).mean() < 0.2
    forget(monkeypatch)
    monkeypatch.setattr(speed, "has_bfloat16", lambda: True)
    assert 0 < np.abs(predict(obtain(CHRONOS_2), "cpu", queries, 8)[1] - exact).max() < 0.05


def test_bfloat16_keeps_the_digits_of_a_high_level(monkeypatch):
    queries = [Query(1000 + wave(64)), Query(wave(48))]
    exact = predict(obtain(BOLT), "cpu", queries, 8)[1]
    forget(monkeypatch)
    monkeypatch.setattr(speed, "has_bfloat16", lambda: True)
    assert 0 < np.abs(predict(obtain(BOLT), "cpu", queries, 8)[1] - exact).max() < 0.05


def test_attention_across_series_is_computed_only_with_covariates(tiny):
    calls = []
    for name, module in load(tiny["chronos-2"], "cpu").module.named_modules():
        if name.endswith("layer.1.self_attention.q"):
            module.register_forward_hook(lambda *args: calls.append(1))
    predict(tiny["chronos-2"], "cpu", mixed(4)[:5], 4)
    assert not calls
    predict(tiny["chronos-2"], "cpu", mixed(4)[5:], 4)
    assert calls


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
@pytest.mark.parametrize(("name", "bfloat16"), [(BOLT, False), (BOLT, True), (CHRONOS_2, False), (TIMESFM, False)])
def test_the_weights_stay_mapped_from_their_file(monkeypatch, name, bfloat16):
    monkeypatch.setattr(speed, "has_bfloat16", lambda: bfloat16)
    found = obtain(name)
    predict(found, "cpu", [Query(wave(16))], 1)
    file, spans, copied, inside = str((folder_of(found) / WEIGHTS).resolve()), [], 0, False
    for line in Path("/proc/self/smaps").read_text().splitlines():
        first, second, *_ = [*line.split(), ""]
        if not first.endswith(":") and (inside := line.endswith(file)):
            spans.append(range(*(int(address, 16) for address in first.split("-"))))
        elif inside and first == "Anonymous:":
            copied += int(second)
    parameters = list(load(found, "cpu").module.parameters())
    assert all(any(parameter.data_ptr() in span for span in spans) for parameter in parameters)
    assert copied == 0


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_printed_and_no_setting_is_changed(tiny, kind, capfd, caplog, recwarn):
    import torch
    from transformers.utils.logging import is_progress_bar_enabled

    def settings():
        level, seed = logging.getLogger("transformers").level, torch.get_rng_state().tolist()
        return torch.get_num_threads(), torch.is_grad_enabled(), seed, level, is_progress_bar_enabled()

    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        capfd.readouterr()
        before = settings()
        predict(tiny[kind], "cpu", [Query(wave(20))], 33)
        assert settings() == before
    finally:
        torch.set_num_threads(threads)
    assert capfd.readouterr() == ("", "") and not caplog.records and not recwarn.list


@pytest.mark.parametrize("kind", KINDS)
def test_threads_share_one_model_and_agree(tiny, kind):
    def work(_):
        return id(load(tiny[kind], "cpu")), predict(tiny[kind], "cpu", mixed(2), 2)[1].tobytes()

    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(work, range(3)))) == 1


def test_only_the_latest_models_are_kept(tiny, monkeypatch):
    monkeypatch.setattr(loading, "MAX_LOADED", 2)
    models = [load(tiny[kind], "cpu") for kind in KINDS]
    assert load(tiny[KINDS[-2]], "cpu") is models[-2]
    assert load(tiny[KINDS[0]], "cpu") is not models[0]


@pytest.mark.parametrize("device", ["cuda", "mps"])
def test_a_device_that_is_not_there_is_the_callers_error(tiny, device, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    monkeypatch.setattr("torch.backends.mps.is_available", lambda: False)
    with pytest.raises(InputError, match=f"--device {device} needs a GPU") as caught:
        load(tiny["bolt"], device)
    assert not isinstance(caught.value, Unavailable)
    assert load(tiny["bolt"]).module.device.type == "cpu"


@pytest.mark.parametrize(("layers", "cause"), [(3, "weights lack"), (1, "has no place for")])
def test_timesfm_weights_that_do_not_fit_their_config_are_refused(tmp_path, layers, cause):
    path = save_tiny(tmp_path, "timesfm") / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"num_hidden_layers": layers}))
    with pytest.raises(Unavailable, match=cause):
        load(obtain(str(tmp_path)), "cpu")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"num_layers": 3}, "weights lack"),
        ({"num_layers": 1}, "has no place for"),
        ({"d_ff": 48}, "Cannot load"),
        ({"chronos_pipeline_class": "Chronos9Pipeline"}, "upgrade chronos-forecasting"),
    ],
)
def test_weights_that_do_not_fit_their_config_are_refused(folder, settings, cause):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | settings))
    found = obtain(str(folder))
    assert describe(found).traits.takes_covariates
    with pytest.raises(Unavailable, match=cause):
        load(found, "cpu")


def test_weights_that_are_not_finite_are_refused(folder):
    data = (folder / WEIGHTS).read_bytes()
    (folder / WEIGHTS).write_bytes(data[:-4000] + b"\xff" * 4000)
    with pytest.raises(Unavailable, match="not finite"):
        predict(obtain(str(folder)), "cpu", [Query(wave(20))], 16)


def test_code_in_a_folder_is_not_run(tiny, tmp_path):
    folder = shutil.copytree(tiny["original"].name, tmp_path / "folder")
    (folder / "custom_generate").mkdir()
    for name in ("__init__.py", "modeling.py", "custom_generate/generate.py"):
        (folder / name).write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    assert predict(obtain(str(folder)), "cpu", [Query(wave(20))], 2)[1].shape == (1, 2, 9)
    assert not (tmp_path / "ran").exists()


def test_batches_are_bounded_and_hold_like_with_like():
    queries = [Query(np.zeros(n), (np.zeros(n),) * (n % 3)) for n in range(1, 1000, 2)]
    groups = batching.batches(queries, 16, Traits(context=4096, horizon=64, patch=16))
    assert sorted(at for group in groups for at in group) == list(range(len(queries)))
    assert sum(len(group) > 4 for group in groups) > 5
    for group in groups:
        patches = [-(-len(queries[at].target) // 16) + 2 for at in group]
        (covariates,) = {len(queries[at].past) for at in group}
        assert len(group) * (1 + covariates) * max(patches) <= batching.MAX_PATCHES
        assert min(patches) >= batching.MIN_FILL * max(patches)
