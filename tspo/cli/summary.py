"""A search's result in words."""

import statistics

from tspo.pipeline.words import distinct_lines, recipe_lines
from tspo.report.evidence import additions_of, coverage_brief, gathered
from tspo.report.verdict import MAX_CHANCE, REFERENCES
from tspo.report.wording import counted
from tspo.run.result import RunResult
from tspo.run.search.answer import Answer
from tspo.run.search.findings import Findings

SHOWN_FEATURES = 5


def summary_text(result: RunResult) -> str:
    answers, summary = tuple(result.answers.values()), result.summary
    lines = _of_many(answers, len(summary["failed_series"])) if "unique_id" in result.forecast else _of_one(answers[0])
    if evidence := gathered([vars(each.findings) for each in answers if each.findings]):
        lines += filter(None, [coverage_brief(evidence["coverage"])])
        lines += [
            f"{each.name}: {each.brief[0].lower()}{each.brief[1:]}" for each in additions_of(evidence) if each.brief
        ]
    if features := summary["constructed_features"][:SHOWN_FEATURES]:
        lines += ["", "The bred learner relies most on these features. Its error would rise so much without each:"]
        lines += [f"  {each['worth']:4.0%}  {each['phrase']}" for each in features]
    if "reconciliation" in summary:
        lines.append(f"The forecasts add up, by {summary['reconciliation']}.")
    if summary["mode"] == "search":
        lines += [
            "",
            f"{counted(summary['generations'], 'generation')}, {counted(summary['evaluations'], 'evaluation')} "
            f"({summary['failed_evaluations']} failed, {summary['reused_evaluations']} from the journal), "
            f"{summary['seconds']:.0f} s."
            + (" Interrupted: --resume goes on." if summary["status"] == "interrupted" else ""),
        ]
    if result.folder:
        lines.append(f"Files: {result.folder} (report.html, forecast.csv, pipeline.pkl, winner.pkl, leaderboard.csv)")
    return "\n".join(lines)


def _of_one(answer: Answer) -> list[str]:
    first, *components = recipe_lines(answer.winner.plan.ensemble.recipes[0])
    findings, ensemble = answer.findings, answer.pipeline.plan.ensemble
    if findings is None:
        return [f"Telescope, without a search: {first}", *components]
    lines = [f"Winning pipeline: {first}", *components]
    errors = {"winner": findings.winner_error} | {REFERENCES[n]: e for n, e in findings.reference_errors.items()}
    if ensemble != answer.winner.plan.ensemble:
        lines += ["", "The forecast comes from an ensemble, which is safer than any one winner:"]
        lines += [
            f"  {weight:4.0%}  {line}" for line, weight in zip(distinct_lines(ensemble.recipes), ensemble.weights)
        ]
        errors = {"ensemble": findings.validation_error} | errors
    lines += ["", f"{findings.metric} on {len(findings.stops)} validation folds:"]
    return [*lines, *(f"  {name:15}{error:.4g}" for name, error in errors.items()), _expectation(findings)]


def _expectation(findings: Findings) -> str:
    chances = " and ".join(f"{REFERENCES[name]} {min(each, MAX_CHANCE):.0%}" for name, each in findings.chances.items())
    expected = f"Expect a {findings.metric} of about {findings.expected_error:.3g} on new data."
    return f"{expected} Chance that this forecast beats {chances}." if chances else expected


def _of_many(answers: tuple[Answer, ...], failed: int) -> list[str]:
    searched = [each.findings for each in answers if each.findings]
    lines = [f"{len(answers)} series forecast, {len(searched)} of them by a search; {failed} failed."]
    for name, shown in REFERENCES.items():
        if ratios := [f.validation_error / f.reference_errors[name] for f in searched if f.reference_errors.get(name)]:
            lines.append(f"Validation error relative to {shown}, median: {statistics.median(ratios):.2f}")
    return lines
