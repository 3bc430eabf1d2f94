"""The options of every command that reads a series."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

READING = "Reading the series"
PRETRAINED = "Pretrained models"
SHAPING = "What you know about it"
_OPTIONS = {
    "time_column": ("NAME", READING, "The column of dates, by name or by position from 1."),
    "value_column": ("NAME", READING, "The column to forecast; several, with commas, in a wide file."),
    "id_column": ("NAME", READING, "The column that tells the series of a long file apart."),
    "id": ("ID", READING, "Take only this series of the file."),
    "frequency": ("ALIAS", READING, "The step as a pandas alias, such as MS, D or 15min."),
    "date_format": ("FORMAT", READING, "How dates are written, such as %d/%m/%Y."),
    "timezone": ("ZONE", READING, "The zone of local times, such as Europe/Berlin."),
    "stamps": ("start|end", READING, "Whether a time stamp marks the start or the end of its interval."),
    "aggregate": ("sum|mean|last|count", READING, "How to combine values that share a time step."),
    "keep_last": ("", READING, "Take a low last or first value as real, and not as an unfinished period."),
    "sheet": ("NAME", READING, "The sheet of a workbook."),
    "as_of": ("DATE", SHAPING, "Forecast all series from this date on, and use no later value."),
    "unavailable": ("NAME", SHAPING, "A yes-or-no column that marks steps whose values are not demand."),
    "like": ("NEW=OLD", SHAPING, "Let a new series borrow the past of an old one; repeat it."),
    "period": ("N,M", SHAPING, "The seasons' lengths in steps, or 1 for none. Found from the data otherwise."),
    "covariates": ("A,B", SHAPING, "Columns that help to explain the series."),
    "static": ("A,B", SHAPING, "Columns that describe each series, such as its region, for learning across them."),
    "hierarchy": ("A,B", SHAPING, "Id columns from the top down. Their totals are forecast too, and all adds up."),
    "future": ("FILE", SHAPING, "The covariates' future, unless the series' file ends with it."),
    "holidays": ("COUNTRY", SHAPING, "Use the public holidays of a country such as US, or of a part such as DE-BY."),
    "events": ("FILE", SHAPING, "Your own events, past and future, as rows of name, start and end."),
    "ignore": ("FROM..TO", SHAPING, "A stretch to learn nothing from, such as 2020-03-15..2020-06-01; repeat it."),
    "floor": ("X|none", SHAPING, "No forecast below this. Zero by default if the series was never negative."),
    "cap": ("X", SHAPING, "No forecast above this."),
}

_TYPES = {"period": list[str] | None, "ignore": list[str] | None, "like": list[str] | None, "keep_last": bool | None}

Series = Annotated[str, typer.Option(metavar="FILE", help="The series, or - for standard input.", show_default=False)]
Horizon = Annotated[int | None, typer.Option(metavar="H", help="Steps to forecast. The frequency sets the default.")]
Level = Annotated[
    list[float] | None, typer.Option(metavar="PERCENT", help="An interval's level; repeat it. 80 and 95 by default.")
]
Quantile = Annotated[
    list[float] | None, typer.Option(metavar="Q", help="Add this quantile, such as 0.9, as a column; repeat it.")
]
OverridesFile = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Your changes, as rows of unique_id, ds, and value or factor."),
]
Pretrained = Annotated[
    str,
    typer.Option(
        metavar="auto|none|A,B",
        help="Models' hub ids or folders. auto takes the default ones where the extra is installed.",
        rich_help_panel=PRETRAINED,
    ),
]
Device = Annotated[
    str,
    typer.Option(metavar="auto|cpu|cuda|mps", help="Where they run; auto takes CUDA.", rich_help_panel=PRETRAINED),
]


def reads_series(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared options to a command, which gets those that were given as `**options`."""
    signature = inspect.signature(command)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    shared = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                _TYPES.get(name, str | None),
                typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text, rich_help_panel=panel),
            ],
        )
        for name, (metavar, panel, text) in _OPTIONS.items()
    ]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command(**{name: value for name, value in given.items() if name not in _OPTIONS or value})

    run.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in own + shared}
    return run
