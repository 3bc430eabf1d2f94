"""The answers to a planner's four questions for a whole run, which may have many series."""

import statistics
from collections import Counter
from collections.abc import Sequence

from tspo.report import answers
from tspo.report.answers import MAX_NOTICE, NOT_KEPT, Reply, loses_to_rule, missed_by, rule_of
from tspo.report.curves import Plain, finite
from tspo.report.evidence import coverage_brief
from tspo.report.rows import alarm_of, by_attention
from tspo.report.times import times_of
from tspo.report.wording import MIN_GAIN, MIN_WINDOWS, TOO_LITTLE, clipped, error_change, joined, number, percent

# A reader takes in this many series that need attention, and this many items of any other list.
WORST, FEW = 5, 3


def run_answers(record: Plain) -> dict[str, Reply]:
    if not record["many"]:
        (row,), (detail,), (workings,) = record["series"], record["details"], record["workings"]
        return answers.series_answers(record, row, detail, workings["search"])
    return {
        "amount": Reply(_amount(record)),
        "sureness": Reply(_sureness(record)),
        "attention": _attention(record),
        "reasons": Reply(_reasons(record)),
    }


def top_of(record: Plain) -> int | None:
    """Return the place of the series that stands for the whole run: the only one, or the top of a hierarchy."""
    tops = [place for place, row in enumerate(record["series"]) if row.get("parent", -1) < 0]
    return tops[0] if len(tops) == 1 and "columns" in record["series"][tops[0]] else None


def _amount(record: Plain) -> list[str]:
    if (top := top_of(record)) is not None:
        return answers.amount(record, record["series"][top], times_of(record["series"][top]))
    rows = [row for row in record["series"] if row.get("parent", -1) < 0]
    if any(row["total"] is None or "columns" not in row for row in rows):
        return [f"{len(record['series']):,} series have a forecast. forecast.csv has them all."]
    ranked = sorted(rows, key=lambda row: -row["total"])[:FEW]
    named = joined([f"“{clipped(row['id'])}” with {number(row['total'])}" for row in ranked])
    largest = f"{'The largest' if len(rows) > FEW else 'They'} are {named}."
    times, total = times_of(rows[0]), finite(sum(row["total"] for row in rows))
    if total is None or any(times_of(row).ahead != times.ahead for row in rows):
        return [f"The {len(rows):,} series are forecast for different times, so they are not added up.", largest]
    previous = None if any(row["previous"] is None for row in rows) else sum(row["previous"] for row in rows)
    lead = f"Expect {number(total)} from {len(rows):,} series together over {times.ahead}."
    return [lead, *answers.comparison(total, previous, times), largest]


def _sureness(record: Plain) -> list[str]:
    rows = record["series"]
    if tested := [row for row in rows if row["miss"] and row["miss"]["share"] is not None]:
        found = _tested(record, tested)
    elif record["is_upgraded"]:
        found = [f"{NOT_KEPT} each series' own errors."]
    else:
        found = ["No forecast was tested on the past, because there was too little history or too little time."]
    found += filter(None, [record["evidence"] and coverage_brief(record["evidence"]["coverage"])])
    found += answers.held_out(record)
    if track := record["track"]:
        found += answers.since_the_search(track, track["overall"], has_units=False)
    return found


def _tested(record: Plain, rows: Sequence[Plain]) -> list[str]:
    misses, steps = [row["miss"] for row in rows], {times_of(row).a_step for row in rows}
    a_step, median = steps.pop() if len(steps) == 1 else "a step", statistics.median(each["share"] for each in misses)
    found = [f"In tests on the past, the median series' forecast for {a_step} typically missed by {percent(median)}."]
    if (top := top_of(record)) is not None and (miss := record["series"][top]["miss"]):
        typical = missed_by(miss["size"], miss["share"])
        found = [f"In tests on the past, the forecast of the whole for {a_step} typically missed by {typical}."]
        found.append(f"That of the median series missed by {percent(median)}.")
    if gains := [miss["gain"] for miss in misses if miss["gain"] is not None]:
        won = f"{sum(each > MIN_GAIN for each in gains):,} of {len(gains):,} series"
        change = error_change(statistics.median(gains))
        found.append(f"The forecast beat {_rule(rows)} in {won}, and the median one had {change}.")
    if statistics.median(miss["windows"] for miss in misses) < MIN_WINDOWS:
        found.append(f"Most were tested on under {MIN_WINDOWS} periods, which is {TOO_LITTLE} much about any one.")
    return found


def _rule(rows: Sequence[Plain]) -> str:
    commonest, count = Counter(map(rule_of, rows)).most_common(1)[0]
    return commonest if count == len(rows) else f"a simple rule such as {commonest}"


def _attention(record: Plain) -> Reply:
    rows, track = record["series"], record["track"]
    alarms, losing = sum(bool(alarm_of(row)) for row in rows), list(filter(loses_to_rule, rows))
    counts = {
        "raised an alarm": alarms,
        "got no forecast": len(record["failed"]),
        f"did worse in the tests than {losing and _rule(losing)}": len(losing),
        f"typically missed by over {answers.WIDE_MISS:.0%}": sum(map(answers.misses_widely, rows)),
        "could not be tested": 0 if record["is_upgraded"] else sum(not row["miss"] for row in rows),
    }
    found = [f"{count:,} series {what}." for what, count in counts.items() if count]
    if track and track["is_search_due"]:
        found.append(answers.SEARCH_DUE)
    ranked = (rows[place] for place in by_attention(rows))
    # A total with only one part would name that part twice.
    worst = [row for row in ranked if alarm_of(row) or (row["miss"] and "same_as" not in row)][:WORST]
    if not worst:
        return Reply(found or [f"{NOT_KEPT} what it takes to tell."])
    opening = "Look at these first:" if alarms else "In percent, these missed by the most:"
    return Reply(
        [*(found or [answers.NOTHING]), *_costliest(rows, worst), opening], [(row["id"], _remark(row)) for row in worst]
    )


def _costliest(rows: Sequence[Plain], worst: Sequence[Plain]) -> list[str]:
    """Slow sellers miss by the most in percent, so the largest misses in units are named too, if they are others."""
    totals = {row.get("parent") for row in rows}
    tested = [row for place, row in enumerate(rows) if place not in totals and row["miss"] and row["miss"]["size"]]
    largest = sorted(tested, key=lambda row: -row["miss"]["size"])[:FEW]
    if all(row in worst for row in largest):
        return []
    named = [f"“{clipped(row['id'])}” by {number(row['miss']['size'], 2)}" for row in largest]
    return [f"In units, these missed by the most: {joined(named)}."]


def _remark(row: Plain) -> str:
    if alarm := alarm_of(row):
        return f"Alarm: {clipped(alarm, MAX_NOTICE)}."
    worse = f", which is worse than {rule_of(row)}" if loses_to_rule(row) else ""
    return f"It typically missed by {missed_by(row['miss']['size'], row['miss']['share'])}{worse}."


def _reasons(record: Plain) -> list[str]:
    rows = record["series"]

    def within(count: int) -> str:
        return "In every series" if count == len(rows) else f"In {count:,} series"

    patterns = Counter(times_of(row).pattern(period) for row in rows for period in row["periods"])
    findings = Counter(each for row in rows for each in row["findings"])
    found = [f"{within(count)} there is a {name}." for name, count in patterns.most_common(FEW) if count > 1]
    found += [f"{within(n)}: {clipped(text, MAX_NOTICE)}" for text, n in findings.most_common(FEW) if n > 1]
    found = found or ["Each forecast continues the course of its own series."]
    return [*found, *answers.reconciled(record), *answers.worth_of_inputs(record)]
