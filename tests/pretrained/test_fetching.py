import errno
import json
import os
import re
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from fake_hub import COMMIT, NAME, WEIGHTS, closed_endpoint, point_at, save_tiny, serving

from tspo.pretrained import hub as requests
from tspo.pretrained.checkpoint import Checkpoint, Traits, Unavailable, is_installed, traits_of
from tspo.pretrained.fetching import folder_of, obtain
from tspo.progress import Progress

pytestmark = pytest.mark.skipif(not is_installed(), reason="needs the extra 'pretrained'")
PINNED = Checkpoint(NAME, COMMIT)
PART = 20_000


class Recorded(Progress):
    def __init__(self):
        super().__init__()
        self.lines, self.shares = [], []

    def say(self, text):
        self.lines.append(text)

    def update(self, text, done, seconds_left=None, milestone=False):
        self.shares.append(done)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return save_tiny(tmp_path_factory.mktemp("model"))


@pytest.fixture
def folder(model, tmp_path):
    return shutil.copytree(model, tmp_path / "folder")


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def hub(model, cache, monkeypatch):
    with serving(model, cache, monkeypatch) as hub:
        yield hub
        hub.released.set()
        end_downloads()


def end_downloads():
    for thread in threading.enumerate():
        if thread.name == "tspo-download":
            thread.join()


def partial_bytes(cache):
    return sum(path.stat().st_size for path in cache.glob(f"*/blobs/{'?' * 64}.tspo.incomplete"))


def with_settings(data, **settings):
    return json.dumps(json.loads(data) | settings).encode()


def test_a_download_shows_progress_and_takes_only_settings_and_weights(hub, monkeypatch):
    monkeypatch.setenv("HF_TOKEN", "made-up")
    hub.files |= {"modeling.py": b"raise SystemExit", "pytorch_model.bin": b"pickled"}
    progress = Recorded()
    assert obtain(NAME, progress=progress) == PINNED
    assert len(progress.lines) == 1 and NAME in progress.lines[0]
    assert progress.shares == sorted(progress.shares) and progress.shares[-1] == 1
    stored = {path.name: path.read_bytes() for path in folder_of(PINNED).iterdir()}
    assert stored == {name: hub.files[name] for name in ("config.json", WEIGHTS)}
    assert {headers["Authorization"] for _, _, headers in hub.requests} == {"Bearer made-up"}


def test_a_cached_model_needs_no_network_and_other_tools_find_it(hub):
    from huggingface_hub import try_to_load_from_cache

    obtain(NAME)
    hub.requests.clear()
    assert obtain(NAME, stop=lambda: True) == obtain(NAME, COMMIT) == PINNED
    assert traits_of(PINNED) == Traits(True, 256, 32)
    assert try_to_load_from_cache(NAME, WEIGHTS) == str(folder_of(PINNED) / WEIGHTS)
    assert not hub.requests


def test_sharded_weights_are_downloaded(tmp_path, cache, monkeypatch):
    with serving(save_tiny(tmp_path / "shards", max_shard_size="50KB"), cache, monkeypatch) as hub:
        assert len(hub.files) > 3
        assert {path.name for path in folder_of(PINNED).iterdir()} == set(hub.files)


def test_a_stopped_download_is_resumed_by_another_process_that_imports_no_torch(hub, cache):
    hub.stalls_at = PART
    with pytest.raises(Unavailable, match=r"stopped.*resumes"):
        obtain(NAME, stop=lambda: partial_bytes(cache) == PART)
    hub.released.set()
    end_downloads()
    code = f"""
import sys
from tspo.pretrained import checkpoint, fetching, network
assert "huggingface_hub" not in sys.modules
found = fetching.obtain({NAME!r})
assert checkpoint.traits_of(found).context == 256 and not network.is_loaded(found, "cpu")
assert not {{"torch", "transformers", "chronos"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    assert hub.ranges() == [None, f"bytes={PART}-"]
    assert (folder_of(PINNED) / WEIGHTS).read_bytes() == hub.files[WEIGHTS]


@pytest.mark.parametrize("takes_ranges", [True, False])
def test_a_download_that_broke_off_is_completed(hub, cache, takes_ranges):
    hub.breaks_at, hub.takes_ranges = PART, takes_ranges
    with pytest.raises(Unavailable, match="Cannot download"):
        obtain(NAME)
    assert partial_bytes(cache) == PART
    hub.breaks_at = None
    assert (folder_of(obtain(NAME)) / WEIGHTS).read_bytes() == hub.files[WEIGHTS]


def test_a_redirected_download_resumes_and_keeps_the_token_from_the_other_server(model, cache, monkeypatch):
    with serving(model, cache, monkeypatch) as store, serving(model, cache, monkeypatch) as hub:
        monkeypatch.setenv("HF_TOKEN", "made-up")
        hub.store, store.breaks_at = store, PART
        with pytest.raises(Unavailable, match="Cannot download"):
            obtain(NAME)
        store.breaks_at = None
        assert obtain(NAME) == PINNED
        assert store.ranges() == [None, f"bytes={PART}-"]
        assert {headers["Authorization"] for _, _, headers in store.requests} == {None}


def test_two_downloads_at_once_fetch_the_weights_once(hub):
    hub.stalls_at = PART
    watchers = [Recorded(), Recorded()]

    def release_once_both_wait():
        if all(watcher.shares for watcher in watchers):
            hub.released.set()
        return False

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda seen: obtain(NAME, None, release_once_both_wait, seen), watchers)) == [PINNED] * 2
    assert hub.ranges() == [None]


def test_a_hanging_hub_does_not_hold_up_a_stop(hub):
    hub.hangs = True
    with pytest.raises(Unavailable, match="stopped"):
        obtain(NAME, stop=lambda: bool(hub.requests))


def test_a_hanging_hub_is_given_up_without_a_retry(hub, monkeypatch):
    hub.hangs = True
    monkeypatch.setattr(requests, "SILENCE_SECONDS", 0.2)
    with pytest.raises(Unavailable, match="Check the network"):
        obtain(NAME)
    assert len(hub.requests) <= 1


def test_a_call_that_ignores_its_time_out_is_given_up(hub, monkeypatch):
    monkeypatch.setattr(requests, "SILENCE_SECONDS", 0.05)
    monkeypatch.setattr(requests, "describe", lambda *args: hub.released.wait() and 500)
    with pytest.raises(Unavailable, match="does not answer"):
        obtain(NAME)


@pytest.mark.parametrize(("status", "remedy"), [(401, "HF_TOKEN"), (403, "HF_TOKEN"), (404, "name"), (503, "again")])
def test_a_refusal_names_its_status_and_a_remedy(hub, status, remedy):
    hub.status = status
    with pytest.raises(Unavailable, match=f"HTTP {status}.*{remedy}"):
        obtain(NAME)


def test_corrupt_bytes_are_discarded(hub, cache):
    hub.corrupts = True
    with pytest.raises(Unavailable, match="arrived damaged"):
        obtain(NAME)
    hub.corrupts = False
    assert (folder_of(obtain(NAME)) / WEIGHTS).read_bytes() == hub.files[WEIGHTS]


def test_a_full_disk_is_named(hub, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(Unavailable, match=r"No space left.*Free some space"):
        obtain(NAME)


@pytest.mark.parametrize(("offline", "cause"), [(False, "cannot be reached"), (True, "HF_HUB_OFFLINE")])
def test_no_network_is_named(cache, monkeypatch, offline, cause):
    point_at(closed_endpoint(), cache, monkeypatch, offline)
    with pytest.raises(Unavailable, match=cause):
        obtain(NAME)


def test_no_other_revision_stands_in(hub):
    obtain(NAME)
    with pytest.raises(Unavailable, match="refused"):
        folder_of(Checkpoint(NAME, "1" * 40))
    hub.commit = "2" * 40
    assert folder_of(Checkpoint(NAME, hub.commit)).name == hub.commit
    assert obtain(NAME) == PINNED


def test_a_folder_of_the_same_name_does_not_stand_in_for_a_stored_hub_model(hub, model, tmp_path, monkeypatch):
    shutil.copytree(model, tmp_path / NAME)
    monkeypatch.chdir(tmp_path)
    assert obtain(NAME).name == str(tmp_path / NAME)
    assert folder_of(PINNED).name == COMMIT


@pytest.mark.parametrize(
    "name", ["", "./gone", "../gone", "a/b/c", "a/..", "gone", "s3://b/k", "a/b?c", "a\0/b", "{}/a"]
)
def test_a_name_that_is_no_hub_id_makes_no_request(hub, name):
    name = name.format(hub.endpoint)
    for attempt in (lambda: obtain(name), lambda: folder_of(Checkpoint(name, COMMIT))):
        with pytest.raises(Unavailable, match="neither a folder"):
            attempt()
    assert not hub.requests


@pytest.mark.parametrize("revision", ["main", "../..", "", None, 7])
def test_a_stored_revision_must_be_a_commit(hub, revision):
    with pytest.raises(Unavailable, match="is no revision"):
        folder_of(Checkpoint(NAME, revision))
    assert not hub.requests


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"auto_map": {"AutoConfig": "modeling.Config"}}, "auto_map"),
        ({"attn_implementation": "tests/kernel"}, "attn_implementation"),
        ({"transformers_weights": "adapter_model.bin"}, "transformers_weights"),
        ({"chronos_config": {"context_length": 9, "tokenizer_class": "ChronosPipeline"}}, "tokenizer_class"),
        ({"chronos_config": None}, "not a Chronos model"),
    ],
)
def test_settings_that_ask_for_more_are_refused_before_the_weights(hub, folder, settings, cause):
    hub.files["config.json"] = with_settings(hub.files["config.json"], **settings)
    (folder / "config.json").write_bytes(hub.files["config.json"])
    for name in (NAME, str(folder)):
        with pytest.raises(Unavailable, match=cause):
            obtain(name)
    assert not hub.ranges()


def test_adapters_are_refused(hub, folder):
    hub.files["adapter_config.json"] = b"{}"
    (folder / "adapter_config.json").write_text("{}")
    for name in (NAME, str(folder)):
        with pytest.raises(Unavailable, match="is an adapter"):
            obtain(name)


def test_pickled_weights_are_refused(hub, folder):
    hub.files["pytorch_model.bin"] = hub.files.pop(WEIGHTS)
    (folder / WEIGHTS).rename(folder / "pytorch_model.bin")
    for name in (NAME, str(folder)):
        with pytest.raises(Unavailable, match="pickled weights"):
            obtain(name)


@pytest.mark.parametrize(("file", "kept"), [("config.json", -9), (WEIGHTS, -9), (WEIGHTS, 20), (WEIGHTS, 0)])
def test_a_damaged_cache_says_what_to_delete(hub, cache, file, kept):
    (folder_of(obtain(NAME)) / file).write_bytes(hub.files[file][:kept])
    root = cache / "models--tests--tiny"
    with pytest.raises(Unavailable, match=f"damaged.*Delete {re.escape(str(root))},"):
        obtain(NAME)
    shutil.rmtree(root)
    assert obtain(NAME) == PINNED


def test_a_folder_is_pinned_by_its_contents(folder, model):
    found = obtain(str(folder))
    assert folder_of(found) == folder and found.revision == obtain(str(model)).revision
    data = (folder / WEIGHTS).read_bytes()
    (folder / WEIGHTS).write_bytes(data[:-1] + bytes([data[-1] ^ 1]))
    with pytest.raises(Unavailable, match="has changed"):
        folder_of(found)


def test_an_index_cannot_lead_out_of_its_folder(folder):
    (folder / WEIGHTS).rename(folder.parent / WEIGHTS)
    (folder / f"{WEIGHTS}.index.json").write_text(json.dumps({"weight_map": {"a": f"../{WEIGHTS}"}}))
    with pytest.raises(Unavailable, match="does not list safetensors files of this folder"):
        obtain(str(folder))


def test_a_missing_extra_says_how_to_get_it(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    assert not is_installed()
    with pytest.raises(Unavailable, match=r"pip install .*pretrained"):
        obtain(str(folder))
