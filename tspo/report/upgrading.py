"""A record of format version 1 becomes one of the present version, as far as its data goes."""

import numpy as np

from telescope_core.arrays import Floats
from tspo.pipeline.words import with_feature_words
from tspo.preparation.stages.calendar.steps import short_cycle
from tspo.report.curves import Plain, finite, packed, places
from tspo.report.rows import packed_columns
from tspo.series import Grid


def upgraded(record: Plain) -> Plain:
    """Version 1 has a forecast only for the series with details. The rows of the others get no `columns`."""
    if record["format_version"] > 1:
        return record
    rows = [_row(each, record) for each in record["series"]]
    details, workings = [], dict[int | None, Plain]()
    for old in record["details"]:
        row = rows[old["row"]]
        row |= _forecast(old)
        details.append(_detail(old))
        is_shared = record["pooled"] and row["source"] != "own"
        if not is_shared or old["search"] or None not in workings:
            workings[None if is_shared else old["row"]] = _workings(old, row, is_shared)
    if not record["many"] and (search := workings[0]["search"]):
        record = record | {"evidence": {name: search[name] for name in ("coverage", "additions")}}
    absent = dict.fromkeys(("reconciliation", "holdout", "track", "importance"))
    absent |= dict.fromkeys(("parts_reason", "importance_reason", "evidence"))
    return {"levels": [], "constructed_features": [], **absent, **record} | {
        "format_version": 2,
        "is_upgraded": True,
        "series": rows,
        "details": details,
        "workings": list(workings.values()),
    }


def _row(old: Plain, record: Plain) -> Plain:
    is_shared = record["pooled"] and not old.get("own_search")
    source = "telescope" if old["metric"] is None else "shared" if is_shared else "own"
    names = ("id", "name", "length", "metric", "expected", "references", "parent", "uncertainty")
    kept = {name: old[name] for name in names if name in old}
    lists: Plain = {name: [] for name in ("closed", "overrides", "periods", "findings", "notices")}
    return kept | lists | {"source": source, "total": old.get("sum"), "previous": None, "miss": None}


def _array(values: list[float | None]) -> Floats:
    return np.array(values, dtype=float)


def _curve(old: Plain) -> Plain:
    return {"at": places(np.array(old["at"])), "values": packed(_array(old["values"]))}


def _bounds(bands: list[Plain]) -> dict[str, Floats]:
    return {f"{end}_{each['level']}": _array(each[end]) for each in bands for end in ("lo", "hi")}


def _forecast(old: Plain) -> Plain:
    point, horizon, history = _array(old["forecast"]["values"]), old["horizon"], old["history"]
    columns = {"forecast": point, **_bounds(old["bands"])}
    columns |= {f"q_{each['probability']}": _array(each["values"]) for each in old.get("quantiles", ())}
    found = {name: old[name] for name in ("grid", "horizon", "notices")}
    found |= {"past": _curve(history), "at": _curve(old["forecast"])["at"], "columns": packed_columns(columns)}
    if len(point) == horizon:
        found["total"] = finite(point.sum())
    if len(latest := history["at"][-horizon:]) == horizon == latest[-1] - latest[0] + 1:
        found["previous"] = finite(_array(history["values"][-horizon:]).sum())
    return found | {"miss": _miss(old) if old["backtest"] and old["backtest"]["mean_error"] is not None else None}


def _miss(old: Plain) -> Plain:
    """The record lacks the simple rule's own error, but its leaderboard has that of seasonal naive."""
    folds, search = old["backtest"], old["search"]
    level = np.abs(_array(folds["actual"]["values"]))[np.array(folds["actual"]["at"]) >= folds["folds"][0]["at"][0]]
    theirs = next((row["validation_error"] for row in search["leaderboard"] if row["name"] == "snaive"), None)
    return {
        "size": folds["mean_error"],
        "share": finite(folds["mean_error"] / level[level > 0].mean()) if (level > 0).any() else None,
        "total_share": None,
        "rule": None,
        "gain": 1 - search["error"] / theirs if theirs and search["error"] is not None else None,
        "cycle": next(iter(short_cycle(Grid.from_plain(old["grid"]))), None),
        "steps": folds["horizon"],
        "windows": search["windows"],
        "was_chosen": True,
    }


def _part(old: Plain) -> Plain:
    return old | {"values": packed(_array(old["values"])), "first": old["values"][0], "last": old["values"][-1]}


def _detail(old: Plain) -> Plain:
    folds = old["backtest"]
    return {
        "row": old["row"],
        "history": _curve(old["history"]),
        "fan": {name: packed(each) for name, each in _bounds(old.get("fan", [])).items()},
        "stretches": old.get("stretches", []),
        "shifts": old.get("shifts", []),
        "parts": list(map(_part, old.get("parts") or ())),
        "backtest": folds
        and {name: _curve(folds[name]) for name in ("actual", "by_step")} | {"folds": [*map(_curve, folds["folds"])]},
        "members": [each | {"lines": [*map(with_feature_words, each["lines"])]} for each in old["members"]],
        "trim": old["trim"],
    }


def _workings(old: Plain, row: Plain, is_shared: bool) -> Plain:
    components = []
    for each in old["components"]:
        component = {name: value for name, value in each.items() if name not in ("past", "forecast")}
        if "past" in each and not is_shared:
            component |= {"past": _curve(each["past"]), "forecast": None}
        components.append(component | {"takes_features": bool(each["feature_words"])})
    return {name: row[name] for name in ("id", "grid", "length", "horizon")} | {
        "is_shared": is_shared,
        "journal_name": old["journal_name"],
        "scheme": old["scheme"],
        "components": components,
        "search": old["search"] and {"coverage": None, "additions": None, "descent": None} | old["search"],
    }
