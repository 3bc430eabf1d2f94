"""The stored forms of a pipeline: plain recipes, and a pickle that outlives upgrades."""

import contextlib
import copy
import json
import math
import pickle
import pkgutil
import sys
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import asdict, astuple, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from tspo.combining.distribution import Distribution
from tspo.combining.reconciliation import METHODS
from tspo.errors import InputError, TspoWarning
from tspo.executors.quiet import muted
from tspo.forecasting.collection import CollectionForecaster, Structure
from tspo.forecasting.columns import Columns
from tspo.forecasting.forecaster import Forecaster, Member
from tspo.forecasting.overrides import Override
from tspo.forecasting.plan import Plan
from tspo.forecasting.record import FoldRecord
from tspo.forecasting.track import Track
from tspo.models.registry import OwnModels, own_features
from tspo.series import TimeSeries
from tspo.series.hierarchy import Hierarchy
from tspo.storage.files import check_version, damaged, write_json, write_whole
from tspo.storage.pickles import FORMAT_VERSION, RESTORE, checksum, well_formed
from tspo.version import __version__
from tspo.writing import to_csv

PROTOCOL = 4
# Nobody reads the recipes of more series than this, and indenting them is slow.
INDENTED_UP_TO = 100
# A pickle of up to this many series also holds its forecast as text, which `tspo forecast` prints at once.
PRINTED_UP_TO = 200
# A fitted state can hold objects of these libraries.
LIBRARIES = (
    "catboost", "cubist", "numpy", "pandas", "pmdarima", "pyts", "quantile-forest", "scikit-learn", "scipy",
    "statsforecast", "statsmodels", "tsfresh", "xgboost", "xgboost-cpu",
)  # fmt: skip


@cache
def library_versions() -> dict[str, str]:
    versions = {"tspo": __version__, "python": f"{sys.version_info.major}.{sys.version_info.minor}"}
    for name in LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name.removesuffix("-cpu")] = metadata.version(name)
    return versions


def recipes_to_plain(forecaster: CollectionForecaster) -> dict[str, Any]:
    plans, columns, structure = forecaster.plans, forecaster.columns, forecaster.structure
    pipelines, adapters = [{"id": name, **plan.to_plain()} for name, plan in plans.items()], dict[str, str]()
    # A fine-tuned model's adapter has a megabyte, and all series of a pooled search share it.
    for each in _tuned_in(pipelines):
        each["adapter"] = adapters.setdefault(each["adapter"], str(len(adapters)))
    return {
        "format_version": FORMAT_VERSION,
        "levels": list(columns.levels),
        "quantiles": list(columns.quantiles),
        **({} if structure == Structure() else {"structure": json.loads(json.dumps(asdict(structure)))}),
        **({"reading": dict(forecaster.reading_hints)} if forecaster.reading_hints else {}),
        "pipelines": pipelines,
        **({"adapters": {name: text for text, name in adapters.items()}} if adapters else {}),
    }


def _tuned_in(pipelines: list[Any]) -> list[dict[str, Any]]:
    members = [member for each in pipelines for member in each["members"]]
    return [each for member in members for each in member["individuals"] if each.get("adapter")]


def recipes_from_plain(plain: Mapping[str, Any], own: OwnModels, source: object) -> CollectionForecaster:
    """Version 1 has no quantiles, and its error models lack the numbers whose defaults keep intervals symmetric."""
    with well_formed(source):
        pipelines = copy.deepcopy(plain["pipelines"]) if "adapters" in plain else plain["pipelines"]
        for each in _tuned_in(pipelines) if "adapters" in plain else ():
            each["adapter"] = plain["adapters"][each["adapter"]]
        try:
            plans = {entry["id"]: Plan.from_plain(entry, own) for entry in pipelines}
            columns = Columns(tuple(plain["levels"]), tuple(plain.get("quantiles", ())))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        are_named = all(isinstance(name, str) for name in plans) or list(plans) == [None]
        bounds = [each for plan in plans.values() for each in astuple(plan.bounds) if isinstance(each, float)]
        if not (plans and are_named and all(map(math.isfinite, bounds))):
            raise damaged(source)
        structure, hints = _structure(plain.get("structure", {})), dict(plain.get("reading", {}))
        return CollectionForecaster(plans, (), columns, own, structure=structure, reading_hints=hints)


def _structure(plain: Mapping[str, Any]) -> Structure:
    if hierarchy := plain.get("hierarchy"):
        missing = tuple(map(tuple, hierarchy.get("missing", ())))
        hierarchy = Hierarchy(tuple(hierarchy["levels"]), hierarchy["method"], missing)
    structure = Structure(bool(plain.get("is_pooled")), tuple(plain.get("static", ())), hierarchy or None)
    names = [*structure.static, *(hierarchy.levels if hierarchy else ())]
    if not all(isinstance(each, str) for each in names) or (hierarchy and hierarchy.method not in METHODS):
        raise ValueError("this is no structure")
    return structure


def to_plain(forecaster: CollectionForecaster) -> dict[str, Any]:
    plans, forecasters, own = forecaster.plans, forecaster.forecasters, forecaster.own
    individuals = {each for plan in plans.values() for recipe in plan.ensemble.recipes for each in recipe.individuals}
    used = {name for each in individuals for name in (each.model, *own_features(each))}
    fitted = [_forecaster_to_plain(each, len(forecasters)) for each in forecasters]
    resting = [{"plan": it.plan.to_plain(), **_forecaster_to_plain(it, len(forecasters))} for it in forecaster.resting]
    models = {name: cloudpickle.dumps(estimator) for name, estimator in own.items() if name in used}
    plain = recipes_to_plain(forecaster) | {"versions": library_versions(), "fitted": fitted, "models": models}
    plain |= {"resting": resting} if resting else {}
    if 0 < len(forecasters) <= PRINTED_UP_TO:
        # A pipeline may still lack its covariates' future.
        with contextlib.suppress(InputError), muted():
            text, said = to_csv(table := forecaster.table(forecaster.forecasts()), forecaster.series)
            plain["printed"] = {"csv": text, "notices": [*table.attrs["notices"], *said]}
    return plain | {"checksum": checksum(plain)}


def _forecaster_to_plain(forecaster: Forecaster, count: int) -> dict[str, Any]:
    """`count` series share the room for their records."""
    return {
        "series": forecaster.series.to_plain(),
        "members": list(map(_member_to_plain, forecaster.members)),
        "record": forecaster.record and forecaster.record.to_plain(count),
        "track": forecaster.track and forecaster.track.to_plain(),
        "overrides": list(map(astuple, forecaster.overrides)),
    }


def _member_to_plain(member: Member) -> dict[str, Any]:
    plain = {"state": member.state, "checksum": zlib.crc32(member.state), "forecast": member.forecast.point.tolist()}
    offsets = member.forecast.offsets
    return plain if offsets is None else plain | {"offsets": offsets.astype("<f8").tobytes()}


def from_plain(plain: Mapping[str, Any]) -> CollectionForecaster:
    source = "The pickled pipeline"
    check_version(plain, FORMAT_VERSION, source)
    with well_formed(source):
        if plain["checksum"] != checksum(plain):
            raise damaged(source)
        own = {name: _load_model(name, data) for name, data in plain["models"].items()}
        recipes = recipes_from_plain(plain, own, source)
        now = library_versions()
        changed = [
            f"{name} {then} (now {now[name]})"
            for name, then in plain["versions"].items()
            if now.get(name, then) != then
        ]
    # A fitted state holds objects of tspo's and of its libraries, so it serves only the versions that made it.
    are_usable = not changed and plain["format_version"] == FORMAT_VERSION
    with well_formed(source):
        forecasters = [_forecaster(*each, are_usable) for each in zip(recipes.plans.values(), plain["fitted"])]
        resting = [_forecaster(Plan.from_plain(each["plan"], own), each, False) for each in plain.get("resting", ())]
    if plain["format_version"] < 3:
        # These formats do not say what their search saw, so it may have seen all that they hold.
        forecasters = [replace(each, plan=each.plan.chosen_on(each.series)) for each in forecasters]
        recipes = replace(recipes, plans={**recipes.plans, **dict(zip(recipes.plans, (it.plan for it in forecasters)))})
    if changed and forecasters:
        warnings.warn(
            f"This pipeline was saved under {', '.join(changed)}. Its stored forecast stands, and for any other it is "
            "refitted from its recipe.",
            TspoWarning,
            stacklevel=3,
        )
    return replace(recipes, forecasters=forecasters, resting=resting)


def save(forecaster: CollectionForecaster, path: Path) -> None:
    """A pickle that opens as a `tspo.Pipeline`; or the recipes alone, if the name ends in .json."""
    if path.suffix.lower() == ".json":
        write_json(path, recipes_to_plain(forecaster), is_indented=len(forecaster.plans) <= INDENTED_UP_TO)
    else:
        write_whole(path, pickle.dumps(_Pickled(forecaster), PROTOCOL))


class _Pickled:
    def __init__(self, forecaster: CollectionForecaster) -> None:
        self._forecaster = forecaster

    def __reduce__(self) -> tuple[Any, ...]:
        # The function lies above this layer, so it is looked up as unpickling will.
        return pkgutil.resolve_name(":".join(RESTORE)), (to_plain(self._forecaster),)


def _forecaster(plan: Plan, entry: Mapping[str, Any], keeps_states: bool) -> Forecaster:
    members = tuple(_member(each, keeps_states) for each in entry["members"])
    record = FoldRecord.from_plain(entry["record"]) if entry.get("record") else None
    track = Track.from_plain(entry["track"]) if entry.get("track") else None
    overrides = tuple(Override(*each) for each in entry.get("overrides", ()))
    return Forecaster(plan, TimeSeries.from_plain(entry["series"]), members, record, track, overrides)


def _member(entry: Mapping[str, Any], keeps_state: bool) -> Member:
    point = np.array(entry["forecast"], dtype=float)
    offsets = np.frombuffer(entry["offsets"], "<f8").reshape(len(point), -1) if "offsets" in entry else None
    is_whole = keeps_state and zlib.crc32(entry["state"]) == entry["checksum"]
    return Member(entry["state"] if is_whole else b"", Distribution(point, offsets))


def _load_model(name: str, data: bytes) -> Any:
    try:
        return pickle.loads(data)
    # The model's library may fail to import with any error.
    except Exception as error:  # noqa: BLE001
        raise InputError(
            f"Your model or feature {name!r} does not load here ({error}). Install what it needs, "
            "or load pipeline.json with models=... or features=..., and refit."
        ) from None
