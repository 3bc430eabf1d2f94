"""A trained recommender is stored as a numpy archive of plain arrays, which can run no code."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.errors import InputError
from tspo.recommend.forest import LEAF, Forest
from tspo.storage.files import check_version, read_bytes

FORMAT_VERSION = 1
# With fewer examples than this, a forest could learn nothing.
MIN_EXAMPLES = 20
# Forests cannot extrapolate. So they do not judge a series if this many of its features lie outside the range of the
# training data, by this share of that range, or if it is this many times as long as the longest.
STRANGE_FEATURES = 3
MARGIN = 0.25
LONGER = 3


@dataclass(frozen=True, eq=False)
class Group:
    """It holds what was learnt from `size` examples. `ranges` has each feature's lowest and highest value."""

    labels: tuple[str, ...]
    ranges: Mapping[str, Sequence[float]]
    size: int
    forests: tuple[Forest, ...]

    def row(self, features: Mapping[str, float]) -> Floats:
        return np.array([features[name] for name in self.ranges])

    def length_objection(self, feature: str, length: int) -> str | None:
        longest = self.ranges[feature][1]
        return f"it has {length:,} values and the longest had {longest:,.0f}" if length > LONGER * longest else None

    def objection(self, features: Mapping[str, float]) -> str | None:
        """Say why a series with these features is unlike the examples, or return None if it is like them."""
        strange = [
            name
            for name, (low, high) in self.ranges.items()
            if not low - MARGIN * (high - low) <= features[name] <= high + MARGIN * (high - low)
        ]
        is_unlike = len(strange) >= STRANGE_FEATURES or not np.isfinite(self.row(features)).all()
        return f"its {', '.join(strange)} lie outside their range" if is_unlike else None


def tabulate(rows: Sequence[Mapping[str, float]]) -> tuple[Floats, dict[str, list[float]]]:
    """Return the examples' features as a table, and each feature's range."""
    table = np.array([list(row.values()) for row in rows])
    return table, {name: [float(column.min()), float(column.max())] for name, column in zip(rows[0], table.T)}


@dataclass(frozen=True, eq=False)
class Recommender:
    """`kind` is "fforms", with a group for each period, or "telescope-star", with one group under 0."""

    kind: str
    groups: Mapping[int, Group]
    credit: str = ""

    def to_bytes(self) -> bytes:
        groups = [
            {"key": key, "labels": each.labels, "ranges": each.ranges, "size": each.size, "forests": len(each.forests)}
            for key, each in self.groups.items()
        ]
        about = {"format_version": FORMAT_VERSION, "kind": self.kind, "credit": self.credit, "groups": groups}
        arrays: dict[str, Any] = {
            f"{key}-{index}-{field.name}": getattr(forest, field.name)
            for key, group in self.groups.items()
            for index, forest in enumerate(group.forests)
            for field in fields(Forest)
        }
        np.savez_compressed(file := io.BytesIO(), about=np.array(json.dumps(about)), **arrays)
        return file.getvalue()


@cache
def shipped(kind: str) -> Recommender:
    return _parse((resources.files("tspo.recommend") / "trained" / f"{kind}.npz").read_bytes(), kind, kind)


def read_recommender(path: Path, kind: str) -> Recommender:
    return _parse(read_bytes(path), kind, path)


def _parse(data: bytes, kind: str, source: object) -> Recommender:
    try:
        arrays = np.load(io.BytesIO(data), allow_pickle=False)
        about = json.loads(str(arrays["about"]))
        check_version({"format_version": max(about["format_version"], 1)}, FORMAT_VERSION, source)
        if about["kind"] != kind:
            raise InputError(f"{source} is a recommender for {about['kind']}, not for {kind}. Name that method.")
        groups = {int(each["key"]): _group(each, arrays, kind) for each in about["groups"]}
        return Recommender(kind, groups, str(about["credit"]))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{source} is damaged, or is no recommender. Make one with: tspo train {kind}") from None


def _group(about: Mapping[str, Any], arrays: Any, kind: str) -> Group:
    ranges = {name: (float(low), float(high)) for name, (low, high) in dict(about["ranges"]).items()}
    forests = tuple(
        Forest(*(arrays[f"{about['key']}-{index}-{field.name}"] for field in fields(Forest)))
        for index in range(about["forests"])
    )
    labels = tuple(about["labels"])
    if not all(forest.is_sound(len(ranges)) for forest in forests):
        raise ValueError("a forest is broken")
    # FFORMS has one forest, whose leaves name labels. Telescope* has one for each label.
    leaves = forests[0].value[forests[0].column == LEAF]
    if not (np.isin(leaves, range(len(labels))).all() if kind == "fforms" else len(forests) == len(labels)):
        raise ValueError("the forests do not match the labels")
    return Group(labels, ranges, int(about["size"]), forests)
