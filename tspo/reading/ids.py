"""Ids that look the same are treated as the same."""

import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from tspo.series.zones import Ints

# These Unicode forms of a character keep its meaning. Raised digits and fractions do not: m² is not m2.
_SAME_MEANING = ("<noBreak>", "<compat>", "<wide>", "<narrow>")


def id_key(text: str) -> str:
    """Reduce the text to one kind of space and one Unicode form, without invisible characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", "".join(map(_plain, text)))
    return " ".join(text.split())


def _plain(letter: str) -> str:
    if unicodedata.category(letter) == "Cf" or "\ufe00" <= letter <= "\ufe0f":
        return ""
    is_variant = unicodedata.decomposition(letter).startswith(_SAME_MEANING)
    return unicodedata.normalize("NFKC", letter).replace("\u2010", "-") if is_variant else letter


def spellings(ids: Iterable[str]) -> list[list[str]]:
    """Group the spellings of each id in the order of their first appearance, but with the plain one first."""
    found: dict[str, list[str]] = {}
    for id_ in ids:
        same = found.setdefault(key := id_key(id_), [])
        same.insert(0 if id_ == key else len(same), id_)
    return list(found.values())


def group_rows(ids: np.ndarray) -> dict[str, Ints]:
    """Find the rows of each id, in the order in which the ids first appear."""
    codes, names = pd.factorize(ids)
    return dict(zip(map(str, names), np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum())))
