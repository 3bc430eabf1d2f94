"""The bytes of a file, unpacked within the limits, and their text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tspo.errors import InputError
from tspo.series import limits

ZIP = b"PK\x03\x04"
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError, RuntimeError)
_CHUNK = 2**22
_PACKINGS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman", "koi8_r", "cp932", "gb18030"]
_CODE_PAGES += ["cp949", "big5", "cp1255", "cp1256", "cp1252"]


def read_bytes(path: str) -> bytes:
    """The content of a file, or of standard input for "-"."""
    too_large = f"is larger than the limit of {limits.MAX_FILE_BYTES // 2**20} MiB. Keep only the rows you need."
    try:
        if path == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing is piped to standard input. Pipe a file in, or give its path.")
            if not hasattr(sys.stdin, "buffer"):
                return sys.stdin.read().encode()
            return read_within(sys.stdin.buffer, limits.MAX_FILE_BYTES, f"Standard input {too_large}")
        file = Path(path).expanduser()
        if file.stat().st_size > limits.MAX_FILE_BYTES:
            raise InputError(f"{path} {too_large}")
        with file.open("rb") as stream:
            return read_within(stream, limits.MAX_FILE_BYTES, f"{path} {too_large}")
    except FileNotFoundError:
        advice = "Download it first." if "://" in path else "Check the path."
        raise InputError(f"The file {path} does not exist. {advice}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a readable file.") from None


def read_within(stream: Any, limit: int, refusal: str) -> bytes:
    """All that the stream holds, or the refusal as soon as that is more than `limit`."""
    chunks: list[bytes] = []
    size = 0
    while chunk := stream.read(_CHUNK):
        if (size := size + len(chunk)) > limit:
            chunks.clear()
            raise InputError(refusal)
        chunks.append(chunk)
    return b"".join(chunks)


def too_much_unpacked() -> str:
    """The refusal of a compressed file that holds too much."""
    return f"The file unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES // 2**20} MiB. Keep fewer rows."


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn the errors of unpacking into a refusal."""
    try:
        yield
    except InputError:
        raise
    except (*DAMAGE, ValueError) as error:
        raise InputError(f"The file is damaged or cut short ({error}). Download or export it again.") from None


def unpack(data: bytes) -> bytes:
    """The content of a gzip, bzip2 or xz file. Anything else is returned as is."""
    for start, opener in _PACKINGS.items():
        if data.startswith(start):
            with refusing_damage():
                return read_within(opener(io.BytesIO(data)), limits.MAX_UNPACKED_BYTES, too_much_unpacked())
    return data


def decode(data: bytes) -> tuple[str, tuple[str, ...]]:
    """The text with plain line ends, and a notice if its encoding was guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:4096]
    if encoding == "utf-8" and head.count(0) * 3 > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    notices: tuple[str, ...] = ()
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"The file is damaged {encoding.upper()} text. Save it again as UTF-8.") from None
        encoding = _code_page(data)
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding, "replace")
        notices = (f"The file is not UTF-8 and was read as {encoding}; save it as UTF-8 if names look wrong.",)
    text = text.rstrip("\x00\x1a").replace("\ufeff", "").replace("\u200b", "")
    if "\x00" in text:
        raise InputError("The file is not text, a workbook or Parquet. Export the series as CSV.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, notices


def _code_page(data: bytes) -> str:
    """Western European unless that gives odd words: a table has too few letters for statistics alone."""
    sample = b"\n".join([line[:500] for line in data[: 2**20].splitlines() if not line.isascii()][:200])
    western = sample.decode("cp1252", "replace")
    if not re.search(r"\ufffd|[^\x00-\x7f]{3}|[a-zA-Z][¹³¿¾¥£ƒ„†‡ˆ‰Š‹šŸ¯][a-z]", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
