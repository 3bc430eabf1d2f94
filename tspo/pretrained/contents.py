"""This module checks that a model's folder is whole and safe to load, without reading the weights."""

import contextlib
import functools
import hashlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tspo.pretrained.checkpoint import INSTALL, Unavailable, code_refused
from tspo.pretrained.families import family_of

CONFIG = "config.json"
GENERATION = "generation_config.json"
WEIGHTS = "model.safetensors"
INDEX = "model.safetensors.index.json"
ADAPTER = "adapter_config.json"
# With these settings transformers would run other code, or read files that were not checked.
FORBIDDEN = (
    "auto_map",
    "base_model_name_or_path",
    "configuration_files",
    "custom_generate",
    "custom_pipelines",
    "quantization_config",
    "transformers_weights",
)
# The safetensors format allows no longer header.
MAX_HEADER_BYTES = 100_000_000
# Reading a file of the wrong form raises one of these errors.
MALFORMED = (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError)


def damaged(folder: Path, cause: str) -> Unavailable:
    if folder.parent.name == "snapshots":
        # A snapshot only links to the files, so deleting it alone would not help.
        remedy = f"Delete {folder.parent.parent}, and it is downloaded anew."
    else:
        remedy = "Restore the folder from a copy."
    return Unavailable(f"The pretrained model in {folder} is damaged: {cause}. {remedy}")


def adapter_refused(source: object) -> Unavailable:
    return Unavailable(f"{source} is an adapter, which loads another model. Merge the two, and name that folder.")


@contextlib.contextmanager
def reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise damaged(folder, f"{error.filename or 'a file'} cannot be read ({error.strerror or error})") from None


def check(folder: Path) -> None:
    with reading(folder):
        if (folder / ADAPTER).exists():
            raise adapter_refused(folder)
        config_of(folder)
        if (folder / GENERATION).exists():
            refuse_code(settings_in(folder / GENERATION), folder)
        tensor_names(folder)


def is_complete(folder: Path) -> bool:
    """Return whether all files are there, whatever state they are in."""
    if not (folder / CONFIG).is_file() or not ((folder / WEIGHTS).is_file() or (folder / INDEX).is_file()):
        return False
    return all(path.is_file() for path in weight_files(folder))


def settings_in(path: Path) -> dict[str, Any]:
    with contextlib.suppress(*MALFORMED):
        if isinstance(settings := json.loads(path.read_bytes()), dict):
            return settings
    raise damaged(path.parent, f"{path.name} is not a JSON object")


def config_of(folder: Path) -> dict[str, Any]:
    if not (folder / CONFIG).is_file():
        raise Unavailable(f"{folder} has no {CONFIG}. Name the folder that a pretrained model was saved to.")
    config = settings_in(folder / CONFIG)
    check_config(config, folder)
    return config


def check_config(config: dict[str, Any], source: object) -> None:
    """Refuse a config.json that asks for code, or that describes no model of a known family."""
    refuse_code(config, source)
    family = family_of(config, source)
    if not family.is_installed():
        raise Unavailable(f"The pretrained model {source} needs {family.package} and torch. {INSTALL}")
    family.traits(config, source)


def refuse_code(settings: dict[str, Any], source: object) -> None:
    waiting = [settings]
    while waiting:
        for key, value in waiting.pop().items():
            # An implementation written as owner/name is a kernel that transformers downloads and runs.
            if (key in FORBIDDEN and value is not None) or ("implementation" in key and "/" in str(value)):
                raise code_refused(source, key)
            if isinstance(value, dict):
                waiting.append(value)


def shards_in(index: Path) -> list[str]:
    with contextlib.suppress(*MALFORMED):
        names = sorted(set(json.loads(index.read_bytes())["weight_map"].values()))
        if names and all(re.fullmatch(r"\w[\w.-]*\.safetensors", name) for name in names):
            return names
    raise damaged(index.parent, f"{INDEX} does not list safetensors files of this folder")


def weight_files(folder: Path) -> list[Path]:
    if (folder / WEIGHTS).is_file():
        return [folder / WEIGHTS]
    if (folder / INDEX).is_file():
        return [folder / name for name in shards_in(folder / INDEX)]
    raise Unavailable(
        f"{folder} has no {WEIGHTS}. Save the model as safetensors: pickled weights can run code, and are not read."
    )


def tensor_names(folder: Path) -> set[str]:
    return {name for path in weight_files(folder) for name in _tensors_in(path)}


def _tensors_in(path: Path) -> list[str]:
    size = path.stat().st_size
    with path.open("rb") as file, contextlib.suppress(*MALFORMED):
        length = int.from_bytes(file.read(8), "little")
        header = json.loads(file.read(length if length < min(size, MAX_HEADER_BYTES) else 0))
        header.pop("__metadata__", None)
        if 8 + length + max(tensor["data_offsets"][1] for tensor in header.values()) == size:
            return list(header)
    raise damaged(path.parent, f"{path.name} is cut short, or its header is wrong")


def digest_of(folder: Path) -> str:
    """Hash every file that bears on the forecasts. The result does not depend on where the folder is."""
    with reading(folder):
        paths = [folder / name for name in (CONFIG, GENERATION) if (folder / name).is_file()] + weight_files(folder)
        states = [(path, path.stat()) for path in paths]
        lines = [f"{path.name} {_sha256(path, (s.st_size, s.st_mtime_ns, s.st_ctime_ns))}\n" for path, s in states]
    return hashlib.sha256("".join(lines).encode()).hexdigest()


@functools.lru_cache(maxsize=256)
def _sha256(path: Path, state: tuple[int, ...]) -> str:
    """`state` only keys the cache, so that a changed file is read again."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
