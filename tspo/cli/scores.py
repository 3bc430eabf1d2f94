"""The scores of a backtest and of an update, in words and as tables."""

from pathlib import Path
from typing import Any

import pandas as pd

from tspo.operating.scores import OURS, score
from tspo.reading.table import counted

# Of more series than this, the terminal shows those with the highest MASE.
SHOWN_SERIES = 20
SHOWN_ALARMS = 10
LEGEND = (
    "mae is the mean miss, in the series' units, and wape is that miss as a share of the values.\n"
    "mase is the miss relative to the usual change over a season. A bias above 0 means too high."
)
GAIN = "\ngain is the share of that row's error that tspo's forecast saves. Below 0, that row did better."


def backtest_text(table: pd.DataFrame) -> str:
    overall, lines = score(table, by_series=False), []
    if "unique_id" in table:
        scores = score(table)
        worst = scores[scores["forecaster"] == OURS].groupby("unique_id", sort=False)["mase"].mean()
        if len(worst) > SHOWN_SERIES:
            scores = scores.set_index("unique_id").loc[worst.nlargest(SHOWN_SERIES).index].reset_index()
            lines.append(f"The {SHOWN_SERIES} series with the highest MASE:")
        lines += [scores_text(scores), ""]
    cut_offs = counted(table["cutoff"].nunique(), "cut-off")
    series = f"{table['unique_id'].nunique()} series and " if "unique_id" in table else ""
    lines += [f"Over {series}{cut_offs}:", scores_text(overall)]
    return "\n".join([*lines, "", _legend(overall)])


def _legend(scores: pd.DataFrame) -> str:
    return LEGEND + (GAIN if "gain" in scores else "")


def update_text(status: dict[str, Any], folder: Path) -> str:
    lines = [f"The next forecast starts at {status['first_step']}."]
    if status["overall"]:
        overall = pd.DataFrame(status["overall"])
        lines += ["", "How the earlier forecasts did:", scores_text(overall), "", _legend(overall), ""]
    alarms = status["alarms"]
    for each in alarms[:SHOWN_ALARMS]:
        opening = "Alarm" if each["unique_id"] is None else f"Alarm for {each['unique_id']!r}"
        lines.append(f"{opening}: {each['reason']}.")
    if len(alarms) > SHOWN_ALARMS:
        lines.append(f"{len(alarms) - SHOWN_ALARMS} more series have an alarm; scores.csv lists them.")
    if status["is_search_due"]:
        lines.append(f"A new search is due. `tspo search --warm-start {folder}` starts from this one's pipelines.")
    else:
        lines.append("No new search is due." if alarms else "No series has an alarm, and no new search is due.")
    return "\n".join([*lines, f"Files: {folder} (report.html, forecast.csv, scores.csv, forecasts/, pipeline.pkl)"])


def scores_text(scores: pd.DataFrame) -> str:
    """Align the scores in columns, with shares as percentages. What is not known is left blank."""
    columns = []
    for name, column in scores.items():
        cells = [str(name), *("" if pd.isna(each) else _cell(str(name), each) for each in column)]
        width = max(map(len, cells))
        columns.append([it.ljust(width) if name in ("unique_id", "forecaster") else it.rjust(width) for it in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns))


def _cell(name: str, value: Any) -> str:
    if name == "seen":
        return "yes" if value else "no"
    if name in ("bias", "gain"):
        return f"{value:+.1%}"
    if name == "wape" or name.startswith("coverage_"):
        return f"{value:.1%}"
    if name in ("mae", "mase"):
        return f"{value:,.0f}" if 1_000 <= value < 1e12 else f"{value:.3g}"
    return str(value)
