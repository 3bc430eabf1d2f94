"""The options that several commands share, and the panels in which --help groups all options."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

INPUT = "Input"
FORECAST = "The forecast"
RUNNING = "Running"
OUTPUT = "Output"
PRETRAINED = "Pretrained models"
READING = "Reading the series"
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


def option(metavar: str, text: str, panel: str, *names: str) -> Any:
    """Describe an option. `metavar` stands for its value in --help, and is empty for a flag."""
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


class _PlainHelpFlag:
    """Typer would show <bool> beside --help, as if it took a value."""

    def get_help_option(self, ctx: Any) -> Any:
        if found := super().get_help_option(ctx):  # type: ignore[misc]
            found.metavar = ""
        return found


class Command(_PlainHelpFlag, TyperCommand):
    pass


class CommandGroup(_PlainHelpFlag, TyperGroup):
    pass


Series = Annotated[str, option("FILE", "The series, or - for standard input.", INPUT)]
Sources = Annotated[list[str], option("FILE|DIR", "A file, or a folder of them; repeat it.", INPUT)]
Run = Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a search.")]
Horizon = Annotated[int | None, option("H", "Steps to forecast. The frequency sets the default.", FORECAST)]
Level = Annotated[
    list[float] | None, option("PERCENT", "An interval's level; repeat it. 80 and 95 by default.", FORECAST)
]
Quantile = Annotated[
    list[float] | None, option("Q", "Add this quantile, such as 0.9, as a column; repeat it.", FORECAST)
]
OverridesFile = Annotated[
    str | None, option("FILE", "Your changes, as rows of unique_id, ds, and value or factor.", INPUT)
]
TableFile = Annotated[Path | None, option("FILE", "Write .csv, .xlsx or .parquet, not to standard output.", OUTPUT)]
Jobs = Annotated[int | None, option("N", "Worker processes; one for each core by default.", RUNNING)]
Pretrained = Annotated[
    str,
    option("auto|none|A,B", "Hub ids or folders. auto takes the default models if the extra is installed.", PRETRAINED),
]
Device = Annotated[str, option("auto|cpu|cuda|mps", "Where the models run; auto takes CUDA.", PRETRAINED)]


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
                option(metavar, text, panel, f"--{name.replace('_', '-')}"),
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
