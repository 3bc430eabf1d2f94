import json
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from fake_hub import COMMIT, NAME, WEIGHTS, closed_endpoint, point_at, save_tiny, serving

from tspo.pretrained import downloading
from tspo.pretrained.checkpoint import Checkpoint, Unavailable
from tspo.pretrained.families import is_installed
from tspo.pretrained.fetching import folder_of, obtain
from tspo.pretrained.loading import describe
from tspo.progress import Progress

pytestmark = pytest.mark.skipif(not is_installed(), reason="needs the extra 'pretrained'")
PINNED = Checkpoint(NAME, COMMIT)
PART = 32_768
OBTAIN = f"from tspo.pretrained.fetching import obtain; obtain({NAME!r})"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX processes")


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


@pytest.fixture
def workers(monkeypatch):
    """The processes that the test has started."""
    started, start = [], subprocess.Popen

    def recording(*args, **options):
        started.append(start(*args, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", recording)
    return started


def partial_sizes(cache):
    return [path.stat().st_size for path in cache.glob("*/blobs/*") if "config.json" not in path.name]


def stop_at(size, hub, cache):
    hub.stalls_at = size
    with pytest.raises(Unavailable, match=r"stopped.*resumes"):
        obtain(NAME, stop=lambda: partial_sizes(cache) == [size])
    hub.stalls_at = None


def assert_downloads(hub):
    assert (folder_of(obtain(NAME)) / WEIGHTS).read_bytes() == hub.files[WEIGHTS]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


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
    assert [headers["Authorization"] for file, headers in hub.transfers if file == WEIGHTS] == [None]


def test_the_mock_suits_the_hubs_own_client_and_its_download_is_used(hub):
    code = f"""
import huggingface_hub
for file in ("config.json", {WEIGHTS!r}):
    huggingface_hub.hf_hub_download({NAME!r}, file)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    hub.requests.clear()
    assert_downloads(hub)
    assert not hub.requests


def test_a_cached_model_needs_no_network_and_other_tools_find_it(hub, cache):
    from huggingface_hub import scan_cache_dir, try_to_load_from_cache

    obtain(NAME)
    hub.requests.clear()
    assert obtain(NAME, stop=lambda: True) == obtain(NAME, COMMIT) == PINNED
    assert describe(PINNED).traits.horizon == 32
    assert try_to_load_from_cache(NAME, WEIGHTS) == str(folder_of(PINNED) / WEIGHTS)
    assert [(repo.repo_id, repo.nb_files) for repo in scan_cache_dir(cache).repos] == [(NAME, 2)]
    assert not hub.requests


def test_sharded_weights_are_downloaded(tmp_path, cache, monkeypatch):
    with serving(save_tiny(tmp_path / "shards", max_shard_size="50KB"), cache, monkeypatch) as hub:
        assert len(hub.files) > 3
        assert {path.name for path in folder_of(PINNED).iterdir()} == set(hub.files)


def test_stopped_downloads_leave_no_process_and_add_up_in_one_that_imports_no_torch(hub, cache, workers):
    stop_at(PART, hub, cache)
    stop_at(2 * PART, hub, cache)
    assert [worker.returncode is None for worker in workers] == [False, False]
    code = f"""
import sys
from tspo.pretrained import fetching, network
assert "huggingface_hub" not in sys.modules
found = fetching.obtain({NAME!r})
assert network.describe(found).traits.context == 256
assert not {{"torch", "transformers", "chronos"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    assert hub.ranges() == [None, f"bytes={PART}-", f"bytes={2 * PART}-"]
    assert_downloads(hub)
    assert not partial_sizes(cache)


def test_a_partial_file_outlives_a_new_commit_but_not_new_weights(hub, cache):
    stop_at(PART, hub, cache)
    hub.commit = "1" * 40
    stop_at(2 * PART, hub, cache)
    hub.commit, hub.files[WEIGHTS] = "2" * 40, hub.files[WEIGHTS][:-4] + b"next"
    stop_at(PART, hub, cache)
    assert hub.ranges() == [None, f"bytes={PART}-", None]


@pytest.mark.parametrize("gives_size", [True, False])
def test_a_download_that_was_stopped_after_its_last_byte_is_completed(hub, cache, gives_size):
    hub.gives_size, progress = gives_size, Recorded()
    stop_at(PART, hub, cache)
    next(cache.glob("*/blobs/*")).write_bytes(hub.files[WEIGHTS])
    assert obtain(NAME, progress=progress) == PINNED
    assert len(progress.lines) == 1
    assert hub.ranges() == [None, f"bytes={len(hub.files[WEIGHTS]) - 1}-"]


def test_a_broken_connection_is_resumed(hub):
    hub.breaks_after = 2 * PART
    assert_downloads(hub)
    assert hub.ranges()[:2] == [None, f"bytes={2 * PART}-"]


def test_a_server_that_cannot_resume_is_given_up_only_if_it_keeps_breaking_off(hub, cache):
    hub.breaks_after, hub.takes_ranges = PART, False
    with pytest.raises(Unavailable, match="cannot resume"):
        obtain(NAME)
    hub.breaks_after = None
    assert_downloads(hub)


@pytest.mark.parametrize("method", ["HEAD", "GET"])
@pytest.mark.parametrize("status", [429, 503, None])
def test_a_failure_that_passes_is_retried(hub, method, status):
    hub.failures = {(method, file): [status] for file in ("config.json", WEIGHTS)}
    assert_downloads(hub)
    assert not any(hub.failures.values())


@pytest.mark.parametrize("etag", ['W/"5f3a-18c2.b/+="', f'"{"a" * 40}"', '"../../same"', None])
def test_a_mirror_needs_no_checksums_and_no_etags(hub, cache, etag):
    hub.mirror_headers = {"X-Repo-Commit": COMMIT} | ({"ETag": etag} if etag else {})
    stop_at(PART, hub, cache)
    assert_downloads(hub)
    assert hub.ranges() == [None, f"bytes={PART}-"]


@pytest.mark.parametrize(("commit", "cause"), [("", "no revision"), ("..", "no revision"), ("1" * 40, "in place of")])
def test_a_mirror_must_name_the_revision_that_was_asked_for(hub, commit, cause):
    hub.mirror_headers = {"X-Repo-Commit": commit} if commit else {}
    with pytest.raises(Unavailable, match=cause):
        folder_of(PINNED)
    assert not hub.transfers


def test_a_daemonic_process_can_download(hub):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(obtain, [NAME]) == PINNED


def test_the_worker_ends_when_its_parent_is_killed(hub, cache):
    from huggingface_hub.utils import WeakFileLock

    hub.stalls_at = PART
    with subprocess.Popen([sys.executable, "-c", OBTAIN]) as parent:
        wait_until(lambda: partial_sizes(cache) == [PART])
        parent.kill()
    # A worker that lived on would hold its lock through a minute of retries.
    with WeakFileLock(next(cache.glob(".locks/*/*.lock")), timeout=20):
        assert hub.ranges() == [None]


def test_ctrl_c_kills_the_worker(hub, workers):
    def interrupt():
        if hub.requests:
            raise KeyboardInterrupt

    hub.hangs = True
    with pytest.raises(KeyboardInterrupt):
        obtain(NAME, stop=interrupt)
    assert workers[0].returncode is not None


def test_a_worker_that_dies_is_named(hub, workers):
    hub.hangs = True
    with pytest.raises(Unavailable, match="ended with exit code"):
        obtain(NAME, stop=lambda: hub.requests and workers[0].kill())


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


@pytest.mark.parametrize(("fault", "value"), [("hangs", True), ("stalls_at", PART)])
def test_a_silent_hub_is_given_up(hub, monkeypatch, workers, fault, value):
    setattr(hub, fault, value)
    monkeypatch.setattr(downloading, "SILENCE_SECONDS", 0.5)
    with pytest.raises(Unavailable, match=r"sent nothing.*Check the network"):
        obtain(NAME)
    assert workers[0].returncode is not None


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
    assert_downloads(hub)


@posix_only
def test_a_full_disk_is_named_and_the_download_resumes_later(hub, monkeypatch):
    # The limit on a file's size would also cut short any module that Python compiles meanwhile.
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({PART}, {PART}))"
    ended = subprocess.run([sys.executable, "-c", f"{limit}; {OBTAIN}"], capture_output=True, text=True)
    assert re.search(r"Unavailable: Cannot store .*File too large\. Free some space", ended.stderr)
    assert_downloads(hub)
    assert hub.ranges() == [None, f"bytes={PART}-"]


def test_a_cache_that_cannot_be_written_is_named(hub, cache):
    cache.write_text("a file in the folder's place")
    with pytest.raises(Unavailable, match=r"Cannot store .*permissions, or set HF_HOME or HF_HUB_CACHE"):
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
        ({"chronos_config": None}, "not a Chronos or TimesFM 2.5 model"),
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
    with pytest.raises(Unavailable, match=r"pip install .*pretrained"):
        obtain(str(folder))
