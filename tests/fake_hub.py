"""A model hub on the loopback address, and tiny random models for it to serve."""

import contextlib
import hashlib
import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

NAME = "tests/tiny"
COMMIT = "c0ffee" + "0" * 34
WEIGHTS = "model.safetensors"
DECILES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
KINDS = ("original", "bolt", "chronos-2", "chronos-3", "timesfm")


def save_tiny(folder, kind="chronos-2", **saving):
    """A random model that reads 256 values and forecasts 32 in one pass, or 128 if it is a TimesFM."""
    if kind == "timesfm":
        return _save_tiny_timesfm(folder)
    import chronos
    import torch
    import transformers
    from chronos.chronos2.config import Chronos2CoreConfig
    from chronos.chronos_bolt import ChronosBoltModelForForecasting

    size = {"d_model": 32, "d_kv": 8, "d_ff": 64, "num_layers": 2, "num_heads": 2}
    patches = {"context_length": 256, "input_patch_size": 16, "input_patch_stride": 16, "quantiles": DECILES}
    outputs = {"output_patch_size": 16, "max_output_patches": 2, "use_reg_token": True}
    if kind == "original":
        own = {"tokenizer_class": "MeanScaleUniformBins", "tokenizer_kwargs": {"low_limit": -5, "high_limit": 5}}
        own |= {"context_length": 256, "prediction_length": 32, "n_tokens": 64, "n_special_tokens": 2}
        own |= {"pad_token_id": 0, "eos_token_id": 1, "use_eos_token": True, "model_type": "seq2seq"}
        own |= {"num_samples": 8, "temperature": 1.0, "top_k": 50, "top_p": 1.0}
        config = transformers.T5Config(**size, vocab_size=64, decoder_start_token_id=0, chronos_config=own)
        build = transformers.T5ForConditionalGeneration
    elif kind == "bolt":
        own = patches | {"prediction_length": 32, "use_reg_token": True}
        config = transformers.T5Config(**size, decoder_start_token_id=0, chronos_config=own)
        config.chronos_pipeline_class, build = "ChronosBoltPipeline", ChronosBoltModelForForecasting
    elif kind == "chronos-2":
        config = Chronos2CoreConfig(**size, initializer_factor=1.0, chronos_config=patches | outputs)
        config.chronos_pipeline_class, build = "Chronos2Pipeline", chronos.Chronos2Model
    else:
        config, build = chronos.Chronos3Config(**size, chronos_config=patches | outputs), chronos.Chronos3Model
    with torch.random.fork_rng([]), torch.no_grad():
        torch.manual_seed(0)
        model = build(config)
        # Layers that start at zero would hide a leak between series.
        for parameter in model.parameters():
            if not parameter.any():
                parameter.normal_(std=0.1)
    model.save_pretrained(folder, **saving)
    return folder


def _save_tiny_timesfm(folder):
    import torch
    from safetensors.torch import save_file

    from tspo.pretrained.families.timesfm import untrained

    config = {"model_type": "timesfm", "context_length": 512, "quantile_horizon_length": 1024, "hidden_size": 32}
    config |= {"intermediate_size": 32, "num_attention_heads": 2, "num_hidden_layers": 2}
    with torch.random.fork_rng([]), torch.no_grad():
        torch.manual_seed(0)
        model = untrained(config)
        for parameter in model.parameters():
            parameter.normal_(std=0.2)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.json").write_text(json.dumps(config))
    save_file(model.state_dict(), folder / WEIGHTS)
    return folder


def point_at(endpoint, cache, monkeypatch, offline=False):
    """Make this process, and those that it starts, use that hub and cache, and none of the user's tokens."""
    from huggingface_hub import constants

    for variable, constant, value in [
        ("HF_ENDPOINT", "ENDPOINT", endpoint),
        ("HF_HUB_CACHE", "HF_HUB_CACHE", str(cache)),
        ("HF_HUB_OFFLINE", "HF_HUB_OFFLINE", offline),
        ("HF_HUB_DISABLE_TELEMETRY", "HF_HUB_DISABLE_TELEMETRY", True),
        ("HF_TOKEN_PATH", "HF_TOKEN_PATH", str(cache / "token")),
    ]:
        monkeypatch.setenv(variable, str(value))
        monkeypatch.setattr(constants, constant, value)
    for variable in ("HF_TOKEN", "HUGGING_FACE_HUB_TOKEN"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def closed_endpoint():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        return f"http://127.0.0.1:{ours.getsockname()[1]}"


class FakeHub(ThreadingHTTPServer):
    """Serves `files` as the model `name`, as huggingface.co does. The other attributes make it misbehave.

    A small file is answered with a 307 to a relative address, and without its size. Weights are answered with a 302 to
    a store on another port, whose own ETag is no checksum of the file.
    """

    def __init__(self, folder, name):
        super().__init__(("127.0.0.1", 0), _Hub)
        self.store = ThreadingHTTPServer(("127.0.0.1", 0), _Store)
        self.store.hub = self
        self.files = {path.name: path.read_bytes() for path in folder.iterdir()}
        self.name, self.commit = name, COMMIT
        self.endpoint = f"http://127.0.0.1:{self.server_port}"
        self.requests = []  # method, file and headers of each request to the hub
        self.transfers = []  # file and headers of each request for a file's bytes, after any redirect
        self.status = None  # the answer to everything
        self.failures = {}  # for a method and a file, the statuses of the next answers; None drops the connection
        self.hangs = False  # no answer until `released`
        self.stalls_at = None  # so many bytes of the weights, and the rest once `released`
        self.breaks_after = None  # so many bytes of the weights in each answer, and no more
        self.mirror_headers = None  # it redirects nothing, and sends these in place of the hub's headers
        self.gives_size = True
        self.corrupts = False
        self.takes_ranges = True
        self.released = threading.Event()

    def ranges(self, file=WEIGHTS):
        """The Range header of each download of the file."""
        return [headers["Range"] for name, headers in self.transfers if name == file]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.path.partition("?")[0]
        with contextlib.suppress(ConnectionError):
            self.answer(getattr(self.server, "hub", self.server), path, path.rpartition("/")[2])

    do_HEAD = do_GET

    def send(self, status, headers):
        self.send_response(status)
        for name, value in ({"Content-Length": 0} | headers).items():
            self.send_header(name, str(value))
        self.end_headers()

    def send_file(self, hub, file, headers):
        data, large = hub.files[file], file.endswith(".safetensors")
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if hub.takes_ranges else 0
        if self.command == "GET":
            hub.transfers.append((file, self.headers))
        if start >= len(data):
            return self.send(416, {"Content-Range": f"bytes */{len(data)}"})
        if start:
            headers = headers | {"Content-Range": f"bytes {start}-{len(data) - 1}/{len(data)}"}
        self.send(206 if start else 200, headers | {"Content-Length": len(data) - start})
        if self.command == "HEAD":
            return None
        if large and hub.corrupts:
            data = data[:-1] + bytes([data[-1] ^ 1])
        if large and hub.stalls_at:
            self.wfile.write(data[start : hub.stalls_at])
            start = max(start, hub.stalls_at)
            hub.released.wait()
        return self.wfile.write(data[start:][: hub.breaks_after if large else None])

    def log_message(self, *args):
        pass


class _Store(_Handler):
    def answer(self, hub, path, file):
        self.send_file(hub, file, {"ETag": f'"{"e" * 64}"'})


class _Hub(_Handler):
    def answer(self, hub, path, file):
        hub.requests.append((self.command, file, self.headers))
        if hub.hangs:
            hub.released.wait()
        if failures := hub.failures.get((self.command, file)):
            status = failures.pop(0)
            return status and self.send(status, {})
        if hub.status:
            return self.send(hub.status, {})
        commit = {"X-Repo-Commit": hub.commit}
        cached = f"/api/resolve-cache/models/{hub.name}/{hub.commit}/{file}"
        if not path.startswith((f"/{hub.name}/", cached)):
            return self.send(401, {"X-Error-Message": "Invalid username or password."})
        if path not in (cached, *(f"/{hub.name}/resolve/{revision}/{file}" for revision in ("main", hub.commit))):
            return self.send(404, {"X-Error-Code": "RevisionNotFound"})
        if file not in hub.files:
            return self.send(404, commit | {"X-Error-Code": "EntryNotFound"})
        if hub.mirror_headers is not None:
            return self.send_file(hub, file, hub.mirror_headers)
        data = hub.files[file]
        if file.endswith(".safetensors"):
            linked = {"X-Linked-ETag": f'"{hashlib.sha256(data).hexdigest()}"'}
            if hub.gives_size:
                linked["X-Linked-Size"] = len(data)
            return self.send(302, commit | linked | {"Location": f"http://127.0.0.1:{hub.store.server_port}/{file}"})
        etag = '"' + hashlib.sha1(b"blob %d\0" % len(data) + data).hexdigest() + '"'
        if path == cached:
            return self.send_file(hub, file, commit | {"ETag": etag})
        return self.send(307, commit | {"X-Linked-ETag": etag, "Location": f"{cached}?etag={quote(etag)}"})


@contextlib.contextmanager
def serving(folder, cache, monkeypatch, name=NAME):
    """A hub that offers the folder as `name`, with this process and its children pointed at it and at `cache`."""
    with FakeHub(folder, name) as hub, hub.store:
        point_at(hub.endpoint, cache, monkeypatch)
        for server in (hub, hub.store):
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield hub
        finally:
            hub.released.set()
            hub.shutdown()
            hub.store.shutdown()
