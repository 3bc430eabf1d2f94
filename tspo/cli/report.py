"""`tspo report`."""

from tspo.cli.options import Run
from tspo.progress import printable

EXAMPLE = "Example: tspo report runs/2026-01-31-093000"


def report(folder: Run) -> None:
    """Write a run's report.html from its folder alone, also while the run is unfinished."""
    from tspo.report.page import write_report

    print(printable(str(write_report(folder))))
