"""The verdict sums up in a sentence what error to expect of a forecast."""

import statistics
from collections import Counter
from dataclasses import dataclass

from tspo.report.record import Plain, ratio
from tspo.report.wording import MIN_GAIN, counted, number, percent

REFERENCES = {"telescope": "Telescope", "snaive": "seasonal naive"}
# With fewer independent windows, one window can make the whole gain by chance.
FEW_WINDOWS = 4
# A chance is estimated from a few windows, so it is never shown as a certainty.
MAX_CHANCE = 0.99
# Below this chance, a gain on average will often go unnoticed.
EVEN_CHANCE = 0.6


@dataclass(frozen=True)
class Verdict:
    sentence: str
    remarks: tuple[str, ...] = ()


def verdict_of(record: Plain) -> Verdict:
    if record["many"]:
        return _of_many(record)
    return verdict_of_series(record, record["details"][0])


def verdict_of_series(record: Plain, detail: Plain) -> Verdict:
    row, search = record["series"][detail["row"]], detail["search"]
    interval: tuple[str, ...] = ()
    if row["uncertainty"] is not None:
        share = percent(row["uncertainty"])
        interval = (f"The {row['level']}% interval reaches {share} of the recent level either way, on average.",)
    if search is None and "global-" in detail["members"][0]["pipeline"]:
        return Verdict("The series is too short for a search, so it borrows what the others teach.", interval)
    if search is None:
        return Verdict(f"{_why_telescope(record)}, so this is Telescope's forecast, with no gain over it.", interval)
    if is_shared(record, row):
        return Verdict("The pipelines that the series share made this forecast.", interval)
    remarks = []
    if (missed := detail["backtest"]["mean_error"]) is not None:
        remarks.append(f"In the backtest it missed by {number(missed)} on average, in the series' units.")
    return Verdict(_expectation(row), (*remarks, *interval, *_trust(search)))


def is_shared(record: Plain, row: Plain) -> bool:
    """Return whether a pooled search served this series."""
    return record["pooled"] and not row.get("own_search")


def _why_telescope(record: Plain) -> str:
    if not record["is_final"]:
        return "The search has not finished"
    if record["mode"] == "search":
        return "The search has no result for this series"
    return "The search gave no result" if record["evaluations"] else "No search ran"


def _expectation(row: Plain, where: str = "on new data") -> str:
    expected = row["expected"]
    if expected is None:
        return f"The backtest gave no finite {row['metric']}, so the error to expect is unknown."
    gains = {
        REFERENCES[name]: (theirs - expected) / abs(theirs) if theirs else 0.0
        for name, theirs in row["references"].items()
        if theirs is not None and name in REFERENCES
    }
    return f"Expect {row['metric']} of about {number(expected)} {where}{_gains(gains)}."


def _gains(gains: dict[str, float]) -> str:
    won = " and ".join(
        f"{gain:.0%} less error than {name}" if gain < 0.995 else f"over 99% less error than {name}"
        for name, gain in gains.items()
        if gain > MIN_GAIN
    )
    lost = " or ".join(name for name, gain in gains.items() if gain <= MIN_GAIN)
    parts = [won, f"no gain over {lost}" if lost else ""]
    return f": {', but '.join(filter(None, parts))}" if gains else ""


def _trust(search: Plain) -> list[str]:
    chances = [
        f"{min(max(chance, 1 - MAX_CHANCE), MAX_CHANCE):.0%} against {REFERENCES[name]}"
        for name, chance in search["chances"].items()
        if chance is not None and name in REFERENCES
    ]
    remarks = [f"Its chance to do better on the next window is {' and '.join(chances)}."] if chances else []
    if even := [shown for name, shown in REFERENCES.items() if 0.5 < (search["chances"].get(name) or 0) < EVEN_CHANCE]:
        remarks.append(f"Against {' and '.join(even)}, that is little better than a coin toss.")
    if search["windows"] < FEW_WINDOWS:
        windows = counted(round(search["windows"]), "independent window")
        remarks.append(f"These figures rest on only {windows}, so they are rough.")
    return remarks


def _of_many(record: Plain) -> Verdict:
    rows = record["series"]
    searched = [row for row in rows if row["expected"] is not None]
    remarks = _coverage(len(rows), len(searched), len(record["failed"]))
    if not searched:
        return Verdict(f"{_why_telescope(record)}, so these are Telescope's forecasts, with no gain over it.", remarks)
    if shared := [row for row in searched if is_shared(record, row)]:
        searches = (each["search"] for each in record["details"] if is_shared(record, rows[each["row"]]))
        search = next(filter(None, searches), None)
        served = "all series" if shared == searched else "all series below the top"
        sample = f"One search served {served}. It was validated on a sample of them, each scaled by its own changes."
        trust = _trust(search) if search else []
        return Verdict(_expectation(shared[0], "across the series"), (*remarks, sample, *trust))
    metric = Counter(row["metric"] for row in searched).most_common(1)[0][0]
    typical = statistics.median(row["expected"] for row in searched if row["metric"] == metric)
    gains, losses = {}, []
    for reference, name in REFERENCES.items():
        if ratios := [each for row in searched if (each := ratio(row, reference)) is not None]:
            gains[name] = 1 - statistics.median(ratios)
        if lost := sum(each >= 1 - MIN_GAIN for each in ratios):
            losses.append(f"There is no gain over {name} on {lost:,} of {len(ratios):,} series.")
    sentence = f"Expect {metric} of about {number(typical)} for the median series{_gains(gains)}."
    return Verdict(sentence, (*remarks, *losses))


def _coverage(count: int, searched: int, failed: int) -> tuple[str, ...]:
    text = f"{count:,} series forecast"
    if 0 < searched < count:
        text += f", {count - searched:,} of them by Telescope without a search"
    return (f"{text}; {failed:,} got no forecast." if failed else f"{text}.",)
