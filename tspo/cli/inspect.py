"""`tspo inspect`."""

import json
from typing import Annotated, Any

from tspo.cli.options import OUTPUT, Series, option, reads_series
from tspo.progress import printable

EXAMPLE = "Example: tspo inspect --series download.xlsx --value-column Belgium"
SHOWN_SERIES = 20


@reads_series
def inspect(
    series: Series,
    as_json: Annotated[bool, option("", "Print JSON.", OUTPUT, "--json")] = False,
    **options: Any,
) -> None:
    """Show how a file is read: its dates, values, gaps and periods, and every guess."""
    from tspo.api import inspection

    facts = inspection.inspect(series, options)
    print(json.dumps(facts, indent=1) if as_json else printable("\n".join(_lines(facts))))


def _lines(facts: dict[str, Any]) -> list[str]:
    notices = [f"Notice: {each}" for each in facts["notices"]]
    if "series" in facts:
        shown = [line for each in facts["series"][:SHOWN_SERIES] for line in ("", *_lines(each))]
        failed = [f"Not read: {name}: {reason}" for name, reason in facts["failed_series"].items()]
        more = ["", "--json lists them all."] if facts["n_series"] > SHOWN_SERIES else []
        return [f"{facts['n_series']} series", *notices, *failed, *shown, *more]
    ends = {end: f"{facts[f'{end}_value']:.15g}" for end in ("first", "last") if facts["n_observations"]}
    rows = {
        "series": facts["id"] or facts["name"],
        "values": f"{facts['n_observations']}, and {facts['n_missing']} missing",
        "frequency": " ".join(filter(None, [facts["frequency"] or "none (no dates)", facts["timezone"]])),
        **{
            end: f"{value} at {facts[f'{end}_timestamp']}" if facts[f"{end}_timestamp"] else value
            for end, value in ends.items()
        },
        "periods": ", ".join(map(str, facts["periods"])) or "none",
        "covariates": ", ".join(each["name"] for each in facts["covariates"]),
    }
    return [f"{name:11}{value}" for name, value in rows.items() if value] + notices
