"""The envelope of a pickled pipeline. It needs no library, so that a stored forecast is printed at once."""

import contextlib
import io
import json
import pickle
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tspo.errors import InputError
from tspo.storage.files import check_version, damaged, read_bytes
from tspo.version import __version__

# This is the version of pickles and of recipes.
FORMAT_VERSION = 3
# A pickle names this function, and no other.
RESTORE = ("tspo", "_restore")
# Damaged or foreign data ends in one of these errors when it is taken apart.
_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, EOFError, OverflowError, MemoryError, RecursionError)


def file_of(path: Path) -> Path:
    """A run's folder stands for its pipeline."""
    return path / "pipeline.pkl" if path.is_dir() else path


def read_pickle(path: Path) -> Any:
    """Unpickle a file that names our restore function and nothing else, and give what that would get."""

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            if (module, name) != RESTORE:
                raise damaged(path)
            return lambda plain: plain

    with well_formed(path):
        plain = Unpickler(io.BytesIO(read_bytes(path))).load()
    check_version(plain, FORMAT_VERSION, path)
    return plain


def printed_forecast(path: Path) -> tuple[str, list[str]] | None:
    """Give the forecast as CSV and its notices, if this release of tspo has stored them in the pickle."""
    if (path := file_of(path)).suffix.lower() == ".json":
        return None
    plain = read_pickle(path)
    with well_formed(path):
        if "printed" not in plain or plain["versions"]["tspo"] != __version__ or plain["checksum"] != checksum(plain):
            return None
        return plain["printed"]["csv"], plain["printed"]["notices"]


def checksum(plain: Mapping[str, Any]) -> int:
    """It covers all that a refit rests on. A damaged state has a checksum of its own, and is mended by that refit."""
    series = [each["series"] for each in plain["fitted"]]
    members = [member for each in plain["fitted"] for member in each["members"]]
    vital = [plain["pipelines"], plain["levels"], plain["models"], series, [each["forecast"] for each in members]]
    if plain["format_version"] > 1:
        vital += [plain["quantiles"], [each.get("offsets") for each in members]]
    vital += [plain[name] for name in ("structure", "adapters", "reading", "resting", "printed") if name in plain]
    vital += [each[name] for each in plain["fitted"] for name in ("record", "track", "overrides") if name in each]
    return zlib.crc32(json.dumps(vital, default=zlib.crc32).encode())


@contextlib.contextmanager
def well_formed(source: object) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, pickle.PickleError):
        raise damaged(source) from None
