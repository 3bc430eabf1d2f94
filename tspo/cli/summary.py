"""A result in the terminal, in the order and the words of the report."""

from tspo.pipeline.words import recipe_lines
from tspo.report.answers import QUESTIONS, WORKINGS
from tspo.report.curves import Plain
from tspo.report.evidence import additions_of
from tspo.report.overview import run_answers
from tspo.report.verdict import effort, run_verdict
from tspo.report.wording import clipped, percent
from tspo.run.result import RunResult

SHOWN_FEATURES = 5


def summary_text(result: RunResult) -> str:
    blocks = [answers_text(record := result.record(is_final=True)), _block(WORKINGS, _workings(result, record))]
    if result.folder:
        blocks.append(f"Files: {result.folder} (report.html, forecast.csv, pipeline.pkl, winner.pkl, leaderboard.csv)")
    return "\n\n".join(blocks)


def answers_text(record: Plain) -> str:
    """Answer the report's four questions."""
    blocks = []
    for name, answer in run_answers(record).items():
        listed = [f"  {clipped(series)}: {remark}" for series, remark in answer.listed]
        blocks.append(_block(QUESTIONS[name], [*answer.sentences, *listed]))
    return "\n\n".join(blocks)


def _block(heading: str, lines: list[str]) -> str:
    return "\n  ".join([heading, *lines])


def _workings(result: RunResult, record: Plain) -> list[str]:
    lines = [*run_verdict(record), *effort(record)]
    if record["status"] == "interrupted":
        lines.append("This run was interrupted, and this is its best result so far. It goes on with --resume.")
    if features := record["constructed_features"][:SHOWN_FEATURES]:
        lines.append("The inputs that the search constructed, and the rise in their pipeline's error without each:")
        lines += [f"  {percent(max(each['worth'], 0)):>5}  {each['phrase']}" for each in features]
    if not record["many"] and len(members := record["details"][0]["members"]) > 1:
        lines.append("The pipelines behind this forecast:")
        lines += [f"  {percent(each['weight']):>5}  {each['pipeline']}" for each in members]
    for each in additions_of(record["evidence"], record["generations"] > 0):
        lines.append(f"{each.name}: {each.brief[0].lower()}{each.brief[1:]}")
    if not record["many"]:
        first, *components = recipe_lines(result.winner.forecasters[0].plan.ensemble.recipes[0])
        lines += [f"{'Winning pipeline' if record['mode'] == 'search' else 'Its pipeline'}: {first}", *components]
    return lines
