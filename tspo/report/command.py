"""This module writes the command that repeats a run, or a Python call if the run was given objects."""

import shlex
from collections.abc import Mapping
from typing import Any

from tspo.evaluation.metrics import NAMES

# The setting `models` lists the user's own, so the names that --models gave are kept under another.
RENAMED = {"only_models": "models"}


def needs_python(settings: Mapping[str, Any]) -> bool:
    has_objects = bool(settings["models"] or settings.get("features"))
    return settings["series"] is None or has_objects or settings["metric"] not in (None, *NAMES)


def repeating(settings: Mapping[str, Any]) -> str:
    given = {name: "none" if value is None else value for name, value in settings.items() if _matters(name, settings)}
    if needs_python(settings):
        return _call(settings["series"], given)
    return _command({"series": settings["series"]} | given)


def _matters(name: str, settings: Mapping[str, Any]) -> bool:
    value = settings[name]
    if name == "jobs":
        # Without a time budget, the number of workers changes nothing but the wait.
        return settings["time_budget"] is not None
    if name == "pretrained":
        return bool(value != "auto")
    return name == "floor" or not (name == "series" or value is None or value is False or value == [])


def _command(given: Mapping[str, Any]) -> str:
    words = ["tspo", "search"]
    for name, value in given.items():
        option = f"--{RENAMED.get(name, name).replace('_', '-')}"
        if value is True:
            words.append(option)
        elif name in ("level", "quantile"):
            words += [word for level in value for word in (option, _text(level))]
        else:
            words += [option, ",".join(map(_text, value)) if isinstance(value, list) else _text(value)]
    return shlex.join(words)


def _text(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _call(series: str | None, given: Mapping[str, Any]) -> str:
    arguments = ["series" if series is None else repr(series)]
    for name, value in given.items():
        is_object = name in ("models", "features") or (name == "metric" and value not in NAMES)
        arguments.append(f"{RENAMED.get(name, name)}={name if is_object else repr(value)}")
    return f"tspo.search({', '.join(arguments)})"
