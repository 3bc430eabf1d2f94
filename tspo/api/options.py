"""The options that every function takes with a series, checked."""

import io
import math
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from numbers import Integral, Real
from typing import Any

from tspo.errors import InputError
from tspo.executors.pool import usable_cores
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.dataset import Dataset
from tspo.forecasting.ensemble import Bounds
from tspo.preparation.stages.calendar.almanac import check_holidays
from tspo.preparation.unfinished import FIRST, LAST
from tspo.reading.collection import read_collection
from tspo.reading.events import Events, read_events, read_stretches
from tspo.reading.formats.files import read_bytes
from tspo.reading.formats.sources import is_file
from tspo.reading.hints import has_columns
from tspo.reading.options import ReadOptions
from tspo.series import Collection

READING = tuple(each.name for each in fields(ReadOptions))
SHAPING = ("period", "floor", "cap", "holidays", "events", "ignore")
# Of the choices that a pipeline has stored about its file, these hold only for an update.
ONLY_FOR_UPDATES = ("like", "last_rows")


def read_data(series: Any, options: dict[str, Any]) -> Dataset:
    collection = read_collection(series, reading_options(options))
    return dataset_of(collection, options).without_unfinished(LAST).without_unfinished(FIRST)


def rereadable(series: Any) -> Callable[[], Any]:
    """Give a function that returns the source anew. Standard input and open files can be read only once."""
    if not is_file(series):
        return lambda: series
    data = read_bytes(series)
    return lambda: io.BytesIO(data)


def read_for(
    stored: CollectionForecaster, source: Callable[[], Any], options: dict[str, Any]
) -> tuple[Dataset, dict[str, Any]]:
    """Read a `rereadable` source for a stored pipeline, and return it with the options that served.

    The source may be of any form, so the search's choices serve only if it cannot be read without them. They go first
    if leaving them out would change the values in silence: stock-outs would count as demand, or days as weeks.
    """
    plain = stored.reading(options)
    hints = {name: value for name, value in stored.reading_hints.items() if name not in ONLY_FOR_UPDATES}
    remembered, go_first = hints | plain, "unavailable" in hints or hints.get("aggregate") in ("sum", "mean", "last")
    if not (go_first and has_columns(source(), reading_options(remembered))):
        try:
            return read_data(source(), plain), plain
        except InputError:
            if go_first or remembered == plain or not has_columns(source(), reading_options(remembered)):
                raise
    return read_data(source(), remembered), remembered


def reading_options(options: dict[str, Any]) -> ReadOptions:
    for name in options.keys() - {*READING, *SHAPING}:
        raise TypeError(f"Unexpected keyword {name!r}. A series takes {', '.join((*SHAPING, *READING))}.")
    return ReadOptions(**{name: value for name, value in options.items() if name in READING})


def dataset_of(collection: Collection, options: dict[str, Any]) -> Dataset:
    periods, bounds = _periods(options.get("period")), parse_bounds(options.get("floor", "auto"), options.get("cap"))
    holidays = None if options.get("holidays") is None else check_holidays(options["holidays"])
    ignore = () if options.get("ignore") is None else read_stretches(options["ignore"])
    reading, events = reading_options(options), options.get("events")
    if events is not None and not isinstance(events, Events):
        events, collection = read_events(events, reading, collection)
    return Dataset(collection, periods, bounds, holidays, events, ignore, reading.stamps, bool(reading.keep_last))


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"{least} or more" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"--{name} must be a whole number, {span}; got {value!r}.")
    return int(value)


def parse_bounds(floor: Any, cap: Any) -> Bounds:
    bounds = Bounds("auto" if floor == "auto" else _limit("floor", floor), _limit("cap", cap))
    if isinstance(bounds.floor, float) and bounds.cap is not None and bounds.floor >= bounds.cap:
        raise InputError(f"--floor must be below --cap; got {floor} and {cap}.")
    return bounds


def with_bounds(stored: CollectionForecaster, options: dict[str, Any], device: str = "auto") -> CollectionForecaster:
    """A stored pipeline with the floor, the cap and the device that were given. It keeps its own for the others."""
    plans = {
        name: replace(it, bounds=parse_bounds(options.get("floor", it.bounds.floor), options.get("cap", it.bounds.cap)))
        for name, it in stored.plans.items()
    }
    forecasters = [replace(each, plan=plan) for each, plan in zip(stored.forecasters, plans.values())]
    return replace(stored, plans=plans, forecasters=forecasters, device=stored.device if device == "auto" else device)


def _limit(name: str, value: Any) -> float | None:
    if value is None or str(value).lower() == "none":
        return None
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"--{name} must be a number, or none; got {value!r}.")


def _periods(period: Any) -> tuple[int, ...] | None:
    if period is None:
        return None
    given = list(period) if isinstance(period, Iterable) and not isinstance(period, str) else [period]
    parts = [part for each in given for part in (each.split(",") if isinstance(each, str) else [each])]
    numbers = [int(each) if isinstance(each, str) and each.strip().isdecimal() else each for each in parts]
    numbers = [round(float(each)) if isinstance(each, Real) and math.isfinite(each) else each for each in numbers]
    return tuple(dict.fromkeys(whole_number("period", each, 1) for each in numbers)) or (1,)


def count_jobs(jobs: int | None) -> int:
    return usable_cores() if jobs is None or jobs == -1 else whole_number("jobs", jobs, 1)
