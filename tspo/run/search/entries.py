"""Forecasts and outcomes as the journal holds them."""

from typing import Any

from tspo.combining.distribution import GRID, Distribution
from tspo.executors.base import Outcome
from tspo.storage.arrays import decoded, encoded


def outcome_to_entry(outcome: Outcome) -> dict[str, Any]:
    """The outcome is that of an `Evaluate` task."""
    entry: dict[str, Any] = {"seconds": round(outcome.seconds, 5)}
    if outcome.error is not None:
        return entry | {"error": outcome.error, "killed": outcome.killed}
    forecasts, transforms = outcome.value
    entry |= {"forecasts": encoded(forecasts.point), "transforms": transforms}
    return entry if forecasts.offsets is None else entry | {"offsets": encoded(forecasts.offsets, "<f4")}


def outcome_from_entry(entry: dict[str, Any], horizon: int) -> Outcome:
    if "error" in entry:
        return Outcome(error=entry["error"], seconds=entry["seconds"], killed=entry["killed"])
    offsets = decoded(entry["offsets"], "<f4").reshape(-1, horizon, len(GRID)) if "offsets" in entry else None
    forecasts = Distribution(decoded(entry["forecasts"]).reshape(-1, horizon), offsets)
    return Outcome((forecasts, entry["transforms"]), seconds=entry["seconds"])
