"""`tspo report`."""

from pathlib import Path
from typing import Annotated

import typer

from tspo.progress import printable

EXAMPLE = "Example: tspo report runs/2026-01-31-093000"


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a search.", show_default=False)],
) -> None:
    """Write a run's report.html from its folder alone, also while the run is unfinished."""
    from tspo.report.page import write_report

    print(printable(str(write_report(folder))))
