"""The search's verdict on itself: the error to expect in its own metric, and the gain over its references."""

import statistics
from collections import Counter
from collections.abc import Sequence

from tspo.report.curves import Plain
from tspo.report.wording import MIN_GAIN, MIN_WINDOWS, TOO_LITTLE, counted, error_change, joined, number

REFERENCES = {"telescope": "Telescope", "snaive": "seasonal naive"}
# A chance is estimated from a few windows, so it is never shown as a certainty.
MAX_CHANCE = 0.99


def run_verdict(record: Plain) -> list[str]:
    rows = record["series"]
    if not record["many"]:
        return series_verdict(record, rows[0], record["workings"][0]["search"])
    counts = Counter(row["source"] for row in rows)
    if not counts["own"] and not counts["shared"]:
        return [f"{_why_telescope(record)}, so these forecasts come from Telescope, tspo's quick method."]
    ways = {
        "own": "had a separate search",
        "shared": "shared one search",
        "borrowed": "borrowed from the others",
        "telescope": "got Telescope, tspo's quick method, without a search",
    }
    shares = [f"{counts[name]:,} {way}" for name, way in ways.items() if counts[name]]
    found = [f"All {len(rows):,} series {ways[rows[0]['source']]}."]
    if len(shares) > 1:
        found = [f"Of the {len(rows):,} series, {joined(shares)}."]
    if counts["shared"]:
        row = next(row for row in rows if row["source"] == "shared")
        search = next((each["search"] for each in record["workings"] if each["is_shared"]), None)
        return [*found, "The shared search was validated on a sample of them.", _expectation(row), *_trust(search)]
    return [*found, *_of_separate([row for row in rows if row["expected"] is not None])]


def series_verdict(record: Plain, row: Plain, search: Plain | None) -> list[str]:
    if row["source"] == "own":
        opening = ["This series had a search of its own."] if record["many"] else []
        return [*opening, _expectation(row), *_trust(search)]
    if row["source"] == "shared":
        return ["This series shared one search with others. The page of all series says how that went."]
    if row["source"] == "borrowed":
        return ["This series had no search of its own, and borrows what the others teach."]
    return [f"{_why_telescope(record)}, so this forecast comes from Telescope, tspo's quick method."]


def effort(record: Plain) -> list[str]:
    """Count the work. A run without a generation had no evolution, so that goes unmentioned."""
    if not record["evaluations"]:
        return []
    said = f"The search made {counted(record['evaluations'], 'evaluation')}"
    said += f" in {counted(record['generations'], 'generation')}" if record["generations"] else ""
    said += f", and the run took {number(record['seconds'], 2)} s." if record["is_final"] else " so far."
    return [said, f"{record['failed_evaluations']:,} of them failed."] if record["failed_evaluations"] else [said]


def _why_telescope(record: Plain) -> str:
    if not record["is_final"]:
        return "The search has not finished"
    if record["mode"] == "search":
        return "The search has no result for this series"
    return "The search gave no result" if record["evaluations"] else "No search ran"


def _gains(row: Plain) -> dict[str, float]:
    """Give the share of each reference's error that the expected error is lower."""
    return {
        name: (theirs - row["expected"]) / abs(theirs) if theirs else 0.0
        for reference, name in REFERENCES.items()
        if (theirs := row["references"].get(reference)) is not None
    }


def _expectation(row: Plain) -> str:
    if row["expected"] is None:
        return f"The folds gave no finite {row['metric']}, so the error to expect is unknown."
    return f"Expect {row['metric']} of about {number(row['expected'])} on new data{_against(_gains(row))}."


def _against(gains: dict[str, float]) -> str:
    won = " and ".join(f"{error_change(gain)} than {name}" for name, gain in gains.items() if gain > MIN_GAIN)
    lost = " or ".join(name for name, gain in gains.items() if gain <= MIN_GAIN)
    parts = [won, f"no gain over {lost}" if lost else ""]
    return f": {', but '.join(filter(None, parts))}" if gains else ""


def _trust(search: Plain | None) -> list[str]:
    if search is None:
        return []
    if search["windows"] < MIN_WINDOWS:
        windows = counted(round(search["windows"]), "independent window")
        return [f"That rests on {windows}, which is {TOO_LITTLE} whether it will hold."]
    chances = [
        f"{min(max(chance, 1 - MAX_CHANCE), MAX_CHANCE):.0%} against {name}"
        for reference, name in REFERENCES.items()
        if (chance := search["chances"].get(reference)) is not None
    ]
    return [f"Its chance to do better on the next window is {joined(chances)}."] if chances else []


def _of_separate(rows: Sequence[Plain]) -> list[str]:
    if not rows:
        return []
    metric, by_series = Counter(row["metric"] for row in rows).most_common(1)[0][0], list(map(_gains, rows))
    typical = statistics.median(row["expected"] for row in rows if row["metric"] == metric)
    gains, losses = {}, []
    for name in REFERENCES.values():
        if known := [each[name] for each in by_series if name in each]:
            gains[name] = statistics.median(known)
        if lost := sum(each <= MIN_GAIN for each in known):
            losses.append(f"There is no gain over {name} on {lost:,} of {len(known):,} series.")
    return [f"Expect {metric} of about {number(typical)} for the median series{_against(gains)}.", *losses]
