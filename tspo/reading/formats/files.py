"""The bytes of a file are read and unpacked within the limits, and decoded as text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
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
_PACKINGS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
# UTF-32 comes first, because its byte order mark can begin like that of UTF-16.
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman", "koi8_r", "cp932", "gb18030"]
_CODE_PAGES += ["cp949", "big5", "cp1255", "cp1256", "cp1252"]


def read_bytes(source: Any) -> bytes:
    """Read a path, an open file, or standard input for "-"."""
    too_large = f"is larger than the limit of {limits.MAX_FILE_BYTES // 2**20} MiB. Keep only the rows you need."
    if not isinstance(source, str | os.PathLike):
        return _read_within(source, limits.MAX_FILE_BYTES, f"The file {too_large}")
    path = os.fsdecode(source)
    try:
        if path == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing is piped to standard input. Pipe a file in, or give its path.")
            return read_bytes(getattr(sys.stdin, "buffer", sys.stdin))
        file = Path(path).expanduser()
        if file.stat().st_size > limits.MAX_FILE_BYTES:
            raise InputError(f"{path} {too_large}")
        with file.open("rb") as stream:
            return read_bytes(stream)
    except FileNotFoundError:
        advice = "Download it first." if "://" in path else "Check the path."
        raise InputError(f"The file {path} does not exist. {advice}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a readable file.") from None


def _read_within(stream: Any, limit: int, refusal: str) -> bytes:
    """Read in chunks, so that a stream of more than `limit` bytes is refused before it fills the memory."""
    content = io.BytesIO()
    while chunk := stream.read(2**22):
        content.write(chunk.encode() if isinstance(chunk, str) else chunk)
        if content.tell() > limit:
            content.close()
            raise InputError(refusal)
    return content.getvalue()


def too_much_unpacked() -> str:
    return f"The file unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES // 2**20} MiB. Keep fewer rows."


def read_packed(opener: Callable[[Any], Any], packed: Any) -> bytes:
    with refusing_damage():
        return _read_within(opener(packed), limits.MAX_UNPACKED_BYTES, too_much_unpacked())


@contextmanager
def refusing_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*DAMAGE, ValueError) as error:
        raise InputError(f"The file is damaged or cut short ({error}). Download or export it again.") from None


def unpack(data: bytes) -> bytes:
    """Unpack a gzip, bzip2 or xz file. Anything else is returned as it is."""
    opener = next((opener for start, opener in _PACKINGS.items() if data.startswith(start)), None)
    return read_packed(opener, io.BytesIO(data)) if opener else data


def decode(data: bytes) -> tuple[str, tuple[str, ...]]:
    """Return the text with plain line ends, and a notice if its encoding was guessed."""
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), "utf-8")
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
    """Assume Western European unless that gives odd words, for a table has too few letters for statistics alone."""
    sample = b"\n".join([line[:500] for line in data[: 2**20].splitlines() if not line.isascii()][:200])
    western = sample.decode("cp1252", "replace")
    if not re.search(r"\ufffd|[^\x00-\x7f]{3}|[a-zA-Z][¹³¿¾¥£ƒ„†‡ˆ‰Š‹šŸ¯][a-z]", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
