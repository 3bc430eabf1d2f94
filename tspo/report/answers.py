"""A planner's four questions, and their answers for one series. The page and the terminal share these sentences."""

from dataclasses import dataclass, field

from tspo.report.curves import Plain
from tspo.report.evidence import coverage_brief
from tspo.report.explanation import importance_lines, part_name
from tspo.report.rows import alarm_of, levels_of
from tspo.report.times import Times, times_of
from tspo.report.wording import (
    MIN_GAIN,
    MIN_WINDOWS,
    TOO_LITTLE,
    clipped,
    compared,
    counted,
    joined,
    number,
    percent,
)

QUESTIONS = {
    "amount": "How much?",
    "sureness": "How sure is that?",
    "attention": "What needs my attention?",
    "reasons": "Why this forecast?",
}
WORKINGS = "How the search worked"
# Losing to the simple rule by less than this share of its error is as good as a draw.
MIN_LOSS = 0.05
# A forecast that typically misses by more than this share says little about any one step.
WIDE_MISS = 0.5
# A part that adds less than this share of the total is left to the table.
MIN_PART = 0.01
# A base level that moves by less than this share over the horizon is called steady.
MIN_CHANGE = 0.03
# Longer or more notices would bury the page, and summary.json has them in full.
MAX_NOTICE, MAX_NOTICES = 600, 10
SEARCH_DUE = "A new search is due. With --warm-start RUN, it starts from this one's pipelines."
NOTHING = "Nothing in the tests calls for attention."
NOT_KEPT = "The release that made this run did not keep"


@dataclass(frozen=True)
class Reply:
    """The first of the `sentences` is the answer in short. `listed` has the ids of series, each with a remark."""

    sentences: list[str]
    listed: list[tuple[str, str]] = field(default_factory=list)


def series_answers(record: Plain, row: Plain, detail: Plain | None, search: Plain | None) -> dict[str, Reply]:
    if "columns" not in row:
        return {"amount": Reply([f"{NOT_KEPT} this series' forecast in its report. forecast.csv has it."])}
    times = times_of(row)
    return {
        "amount": Reply(amount(record, row, times)),
        "sureness": Reply(_sureness(record, row, times, search)),
        "attention": Reply(_attention(record, row, times)),
        "reasons": Reply(_reasons(record, row, times, detail)),
    }


def amount(record: Plain, row: Plain, times: Times) -> list[str]:
    total, horizon = row["total"], row["horizon"]
    if total is None:
        return [f"The forecast covers {times.ahead}."]
    found = [f"Expect {number(total)} {'in all over' if horizon > 1 else 'for'} {times.ahead}."]
    if (bounds := row.get("range")) and (levels := levels_of(bounds)):
        low, high = (number(bounds[f"{end}_{levels[0]}"]) for end in ("lo", "hi"))
        rough = " That range is a rough one." if bounds["is_rough"] else ""
        found.append(f"With a chance of {levels[0]}%, it will lie between {low} and {high}.{rough}")
    found += comparison(total, row["previous"], times)
    if bounds is None:
        why = NOT_KEPT if record["is_upgraded"] else "To be quick, the report does not give"
        found.append(f"{why} this total's range. To get it, run: tspo forecast --pipeline RUN --total")
    return found


def comparison(total: float, previous: float | None, times: Times) -> list[str]:
    """Set a total against that of as many steps before it."""
    facts = [f"{number(total / times.horizon)} {times.a_step} on average"] if times.horizon > 1 else []
    last = f"the last {times.steps(times.horizon) if times.horizon > 1 else times.step}"
    # A change in percent means nothing from zero, or across it.
    if previous is not None and previous > 0 and total >= 0:
        change = total / previous - 1
        how = f"{percent(abs(change))} {'more' if change > 0 else 'less'} than"
        how = how if abs(change) > MIN_GAIN else "as much as"
        return [f"That is {', and '.join([*facts, f'{how} in {last}'])}."]
    found = [f"That is {each}." for each in facts]
    return found if previous is None else [*found, f"It was {number(previous)} in {last}."]


def missed_by(size: float | None, share: float | None) -> str:
    ways = [] if size is None else [number(size, 2)]
    return ", or ".join(ways if share is None else [*ways, percent(share)]) or "an unknown amount"


def rule_of(row: Plain) -> str:
    cycle = row["miss"]["cycle"]
    return times_of(row).rule(cycle) if cycle else "“the same as last season”"


def loses_to_rule(row: Plain) -> bool:
    miss = row["miss"]
    return bool(miss) and (miss["rule"] == 0 if miss["gain"] is None else miss["gain"] < -MIN_LOSS)


def misses_widely(row: Plain) -> bool:
    return bool(row["miss"]) and (row["miss"]["share"] or 0) > WIDE_MISS


def _sureness(record: Plain, row: Plain, times: Times, search: Plain | None) -> list[str]:
    found = _tested(row, times) if row["miss"] else [_untested(record)]
    if row["miss"] and search:
        found += filter(None, [coverage_brief(search["coverage"])])
    if not record["many"]:
        found += held_out(record)
    if record["track"]:
        found += since_the_search(record["track"], row["scores"], has_units=True)
    return found


def _untested(record: Plain) -> str:
    if record["is_upgraded"]:
        return f"{NOT_KEPT} this series' own errors."
    return "There was too little history or too little time to test this forecast, so its ranges are rough."


def _tested(row: Plain, times: Times) -> list[str]:
    miss = row["miss"]
    typical = missed_by(miss["size"], miss["share"])
    found = [f"In tests on the past, the forecast for {times.a_step} typically missed by {typical}."]
    if miss["gain"] is not None:
        theirs = "" if miss["rule"] is None else f", which missed by {number(miss['rule'], 2)}"
        found.append(f"That is {compared(miss['gain'], rule_of(row))}{theirs}.")
    elif miss["rule"] == 0:
        found.append(f"The simple rule {rule_of(row)} did not miss at all.")
    if miss["steps"] > 1 and miss["total_share"] is not None:
        found.append(f"The total of {times.steps(miss['steps'])} typically missed by {percent(miss['total_share'])}.")
    if miss["windows"] < MIN_WINDOWS:
        periods = counted(max(int(miss["windows"]), 1), "separate period")
        found.append(f"The tests cover only {periods}, which is {TOO_LITTLE} whether that will hold.")
    elif miss["was_chosen"]:
        found.append("The search chose its methods on these tests, so expect slightly larger misses.")
    return found


def _scored(subject: str, score: Plain, has_units: bool) -> list[str]:
    """Say how forecasts did on values that nothing had seen. The series of a collection may differ in their units."""
    found = [f"{subject} missed by {missed_by(score['mae'] if has_units else None, score['wape'])}."]
    if score["bias"] is not None and abs(score["bias"]) > MIN_GAIN:
        found.append(f"In sum, they were {percent(abs(score['bias']))} too {'high' if score['bias'] > 0 else 'low'}.")
    if name := next((name for name, each in score.items() if name.startswith("coverage_") and each is not None), None):
        level, values = name.removeprefix("coverage_"), counted(int(score["values"]), "value")
        found.append(f"The {level}% range held {score[name]:.0%} of {values}.")
    return found


def held_out(record: Plain) -> list[str]:
    if not (held := record["holdout"]) or "forecast" not in held:
        return []
    steps = times_of(record["series"][0]).steps(held["steps"])
    subject = f"On the {steps} kept out of the search, the forecasts"
    first, *rest = _scored(subject, held["forecast"], has_units=not record["many"])
    if (gain := held.get("snaive", {}).get("gain")) is not None:
        rest.insert(0, f"That is {compared(gain, 'repeating the last season')}.")
    return [" ".join([first, *rest])]


def since_the_search(track: Plain, scores: Plain, has_units: bool) -> list[str]:
    if "forecast" not in scores:
        return ["No value has arrived yet for a step that was forecast."]
    subject = f"Over {counted(track['updates'], 'update')}, the real forecasts"
    found = [" ".join(_scored(subject, scores["forecast"], has_units))]
    if "overridden" in scores:
        found += _scored("With your overrides, they", scores["overridden"], has_units)[:1]
    return found


def _attention(record: Plain, row: Plain, times: Times) -> list[str]:
    found = [f"Alarm: {clipped(alarm, MAX_NOTICE)}."] if (alarm := alarm_of(row)) else []
    if not record["many"] and record["track"] and record["track"]["is_search_due"]:
        found.append(SEARCH_DUE)
    if loses_to_rule(row):
        found.append(f"In the tests, {rule_of(row)} did better than this forecast. Check it before you use it.")
    if misses_widely(row):
        found.append(f"It typically missed by over {WIDE_MISS:.0%}, so go by the range for any one {times.step}.")
    if not row["miss"]:
        found.append(f"{NOT_KEPT} its tests." if record["is_upgraded"] else "This forecast is untested.")
    # The notices of a single series are those of the run, which are shown anyway.
    notices = row["notices"][:MAX_NOTICES] if record["many"] else []
    return [*(found or [NOTHING]), *(clipped(each, MAX_NOTICE) for each in notices)]


def _reasons(record: Plain, row: Plain, times: Times, detail: Plain | None) -> list[str]:
    found = _made_of(row, detail["parts"], times) if detail and detail["parts"] else []
    if patterns := [f"a {times.pattern(each)}" for each in sorted(row["periods"])]:
        found.append(f"The series has {joined(patterns)}.")
    found += [clipped(each, MAX_NOTICE) for each in row["findings"]]
    if row["overrides"]:
        reasons = [f"“{clipped(each)}”" for each in dict.fromkeys(each for _, each in row["overrides"]) if each]
        why = f", for {joined(reasons[:MAX_NOTICES])}" if reasons else ""
        found.insert(0, f"Your overrides changed {times.steps(len(row['overrides']))} of it{why}.")
    if "same_as" in row:
        found.append(f"It has only one part, so it is the same as “{clipped(record['series'][row['same_as']]['id'])}”.")
    found = found or ["The forecast continues the course of the series."]
    return [*found, *reconciled(record)] if record["many"] else [*found, *worth_of_inputs(record)]


def _made_of(row: Plain, parts: list[Plain], times: Times) -> list[str]:
    base, *others = parts
    changes = [
        f"{'plus' if each['sum'] > 0 else 'less'} {number(abs(each['sum']))} for {part_name(each['name'], times, True)}"
        for each in others
        if abs(each["sum"] or 0) > MIN_PART * abs(row["total"] or 0)
    ]
    found = [f"The total is a base level of {number(base['sum'])}, {', '.join(changes)}."] if changes else []
    first, last = base["first"], base["last"]
    if abs(last - first) <= MIN_CHANGE * abs(first):
        return [*found, f"The base level stays near {number(first)} {times.a_step}."]
    verb = "rises" if last > first else "falls"
    return [*found, f"The base level {verb} from {number(first)} to {number(last)} {times.a_step}."]


def reconciled(record: Plain) -> list[str]:
    if not record["reconciliation"]:
        return []
    if record["reconciliation"] == "bottom-up":
        return ["Each total of the hierarchy is the sum of its parts' forecasts."]
    return ["Totals and parts were each forecast and tested, and then moved toward each other until they add up."]


def worth_of_inputs(record: Plain) -> list[str]:
    """Name the inputs that help clearly. One holiday's worth is left to the table."""
    lines = importance_lines(record["importance"])[0] if record["importance"] else []
    helping = [each for each in lines if each["share"] > 0 and each["kind"] != "holiday"]
    rises = [f"{percent(each['share'])} higher without {each['name']}" for each in helping[:3]]
    return [f"The error would be {joined(rises)}."] if rises else []
