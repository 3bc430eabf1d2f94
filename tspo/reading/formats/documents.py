"""The table is found inside a JSON or JSON Lines document of any usual shape."""

import json
import re
from collections import Counter
from itertools import zip_longest
from typing import Any

import numpy as np

from tspo.errors import InputError
from tspo.reading.table import Column, Table, as_cells, quoted
from tspo.reading.tables.kinds import kind_of
from tspo.reading.tables.sheets import Sheet
from tspo.reading.tables.structure import find_table
from tspo.series.limits import check_shape

Lists = dict[str, list[Any]]
_OPENING = re.compile(r"\s*(?:(?:```|//)[^\n]*\n\s*)*(?=\{\s*[\"}/]|\[\s*[-\[\]{\"\d/nN])")
_LENIENCY = re.compile(r'("(?:[^"\\\n]|\\.)*")|//[^\n]*|```[^\n]*|,(?=\s*[\]}])')
_DEPTH = 12  # No export nests its table deeper, and this keeps the search within the stack.


def is_json(text: str) -> bool:
    return _OPENING.match(text[:4096]) is not None and not re.match(r"\[\d{4}-\d\d-", text)


def read_json(text: str) -> Table:
    """Read the largest table in the document."""
    check_shape(text.count(","), 1)
    try:
        document = _documents(text)
    except (ValueError, RecursionError):
        try:
            document = _documents(_LENIENCY.sub(lambda found: found[1] or "", text))
        except (ValueError, RecursionError) as error:
            raise InputError(f"The file is not valid JSON ({error}). Mend it there, or export it again.") from None
    if targets := _targets(document):
        return _from_targets(targets)
    if _is_rows(document) and all(isinstance(cell, str) for cell in document[0]):
        widths = np.array([len(row) for row in document])
        check_shape(len(document), int(widths.max()))
        return find_table(Sheet(np.column_stack([as_cells(cells) for cells in zip_longest(*document)]), widths))
    if not (lists := _table(document, _DEPTH)) or not _length(lists):
        raise InputError('The JSON holds no list of values. Write records such as {"date": "2024-01-31", "value": 5}.')
    columns = tuple(Column(name.strip(), as_cells(cells)) for name, cells in lists.items())
    return Table(columns, np.arange(1, _length(lists) + 1))


def _targets(document: Any) -> list[dict[str, Any]]:
    """Find the targets in an answer of Prometheus: the whole of it, its `data`, its `result`, or one on each line."""
    if isinstance(document, dict) and document.get("status") == "error" and "errorType" in document:
        raise InputError(f"The file holds an error of Prometheus: {quoted(str(document.get('error')))}. Query again.")
    for key in ("data", "result"):
        document = document.get(key, document) if isinstance(document, dict) else document
    targets = document if isinstance(document, list) else [document]
    are_labelled = all(isinstance(each, dict) and isinstance(each.get("metric"), dict) for each in targets)
    return targets if are_labelled and all(_is_rows(_samples(each)) for each in targets) else []


def _samples(target: dict[str, Any]) -> Any:
    """A query for one instant gives a single pair of time and value."""
    return target.get("values", [target.get("value")])


def _from_targets(targets: list[dict[str, Any]]) -> Table:
    """Make a row of each sample, with its target's labels. The fewest labels that tell the targets apart are its id."""
    samples, labels = [_samples(each) for each in targets], [each["metric"] for each in targets]
    names = sorted({name for each in labels for name in each}, key=lambda name: (name != "instance", name))
    counts = list(map(len, samples))
    check_shape(sum(counts), len(names) + 2)
    cells = {name: as_cells(each.get(name) for each in labels) for name in names}
    telling: list[str] = []
    for name in sorted(names, key=lambda name: (-len(set(cells[name])), "" in cells[name])):
        if len({*zip(cells[name], *map(cells.get, telling))}) > max(len({*zip(*map(cells.get, telling))}), 1):
            telling.append(name)
    columns = {name: Column(name, np.repeat(cells[name], counts)) for name in names}
    time, value = (
        Column(name, as_cells(pair[at] for each in samples for pair in each))
        for name, at in (("time", 0), ("value", -1))
    )
    rows, ids = np.arange(1, sum(counts) + 1), tuple(columns[name] for name in telling)
    return Table((time, value, *columns.values()), rows, time=time, value=value, labels_of_series=ids)


def _documents(text: str) -> Any:
    """Parse one document, or return the list of several that follow each other."""
    decoder, blank, found = json.JSONDecoder(), re.compile(r"[\s,]*"), []
    at = len(text) - len(text.lstrip())
    while at < len(text):
        document, at = decoder.raw_decode(text, at)
        found.append(document)
        at = gap.end() if (gap := blank.match(text, at)) else at
    return found[0] if len(found) == 1 else found


def _is_scalar(node: Any) -> bool:
    return not isinstance(node, list | dict)


def _is_rows(node: Any) -> bool:
    rows = node if isinstance(node, list) else []
    return bool(rows) and all(isinstance(row, list) and row and all(map(_is_scalar, row)) for row in rows)


def _length(lists: Lists) -> int:
    return len(next(iter(lists.values()), ()))


def _leaves(node: dict[str, Any], depth: int) -> dict[str, Any]:
    """Flatten nested objects. A member keeps its own key unless that is taken."""
    leaves = {key: value for key, value in node.items() if not isinstance(value, dict)}
    for key, value in node.items():
        if isinstance(value, dict) and depth:
            for name, it in _leaves(value, depth - 1).items():
                leaves[f"{key}.{name}" if name in leaves or name == "value" else name] = it
    return leaves


def _table(node: Any, depth: int) -> Lists:
    if _is_scalar(node) or not node or not depth:
        return {}
    return _from_object(node, depth - 1) if isinstance(node, dict) else _from_list(node, depth - 1)


def _from_list(items: list[Any], depth: int) -> Lists:
    if all(map(_is_scalar, items)):
        return {"": items}
    if _is_rows(items):
        check_shape(len(items), width := max(map(len, items)))
        return {" " * at: [row[at] if at < len(row) else None for row in items] for at in range(width)}
    records = [_leaves(item, depth) if isinstance(item, dict) else {} for item in items]
    has_lists = any(isinstance(it, list) and len(it) > 2 for record in records[:20] for it in record.values())
    if has_lists or not all(records):
        inner = [_table(item, depth) for item in items]
        if sum(map(_length, inner)) > len(items) and any(map(_has_numbers, inner)):
            return _stack(inner, records)
    names = dict.fromkeys(name for record in records for name, it in record.items() if _is_scalar(it))
    check_shape(len(records), len(names))
    return {name: [record.get(name) for record in records] for name in names}


def _has_numbers(lists: Lists) -> bool:
    return any(kind_of(cell) == "number" for cells in lists.values() for cell in as_cells(cells[:5] + cells[-5:]))


def _stack(tables: list[Lists], labels: list[dict[str, Any]]) -> Lists:
    """Put tables one below the other, each with the labels that tell it from the others."""
    filled = [(table, label) for table, label in zip(tables, labels) if _length(table)]
    if len(filled) == 1:
        return filled[0][0]
    parts = [
        {name: [it] * _length(table) for name, it in label.items() if isinstance(it, str | int)} | table
        for table, label in filled
    ]
    names = dict.fromkeys(name for part in parts for name in part)
    check_shape(sum(map(_length, parts)), len(names))
    return {name: [cell for part in parts for cell in part.get(name) or [None] * _length(part)] for name in names}


def _is_keyed_by_time(node: Any) -> bool:
    keys = list(node)[:20] if isinstance(node, dict) else []
    return len(keys) > 1 and all(kind_of(key) in ("date", "number") for key in keys)


def _from_object(node: dict[str, Any], depth: int) -> Lists:
    if _is_keyed_by_time(node) and not any(isinstance(value, list) for value in node.values()):
        return {"time": list(node)} | _from_list(list(node.values()), depth)
    rows, names = node.get("data", node.get("values")), node.get("columns", node.get("column_names"))
    if isinstance(rows, list) and (_is_rows(rows) or ("index" in node and all(map(_is_scalar, rows)))):
        lists = _from_list(rows, depth)
        if isinstance(names, list) and len(names) == len(lists):
            lists = dict(zip(map(str, names), lists.values()))
        index = node.get("index")
        return ({"time": index} if isinstance(index, list) and len(index) == len(rows) else {}) | lists
    keyed = {name: it for name, it in node.items() if _is_keyed_by_time(it) and all(map(_is_scalar, it.values()))}
    if keyed:
        keys = list(dict.fromkeys(key for column in keyed.values() for key in column))
        check_shape(len(keys), len(keyed))
        return {"time": keys} | {name: [column.get(key) for key in keys] for name, column in keyed.items()}
    tables = {name: table for name, value in node.items() if _length(table := _table(value, depth))}
    tables = {name: table for name, table in tables.items() if len(table) == 1 or _has_numbers(table)}
    if not tables:
        return {}
    largest = max(tables.values(), key=_length)
    alike = {name: table for name, table in tables.items() if list(table) == list(largest)}
    if len(largest) > 1 and len(alike) > 1:
        return _stack(list(alike.values()), [{"key": name} for name in alike])
    lengths = Counter(_length(table) for table in tables.values() if list(table) == [""])
    if list(largest) == [""] and len(lengths) > 1 and sorted(lengths)[-2] * 2 > _length(largest):
        raise InputError("The lists in the JSON differ in length, so their rows do not line up. Pad them with null.")
    equal = {name: table for name, table in tables.items() if _length(table) == _length(largest)}
    return {
        column or (name if len(table) == 1 else ""): cells
        for name, table in equal.items()
        for column, cells in table.items()
    }
