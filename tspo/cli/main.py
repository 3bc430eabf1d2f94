"""The `tspo` command, and what becomes of its errors and warnings."""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

from tspo.cli import benchmark, forecast, inspect, report, search, train, weekly
from tspo.cli.options import Command, CommandGroup
from tspo.errors import InputError, TspoWarning
from tspo.progress import print_notice, printable
from tspo.version import __version__

app = typer.Typer(
    cls=CommandGroup,
    help="AutoML for time-series forecasting.",
    epilog="Example: tspo search --series data.csv --generations 15",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command(cls=Command, epilog=search.EXAMPLE)(search.search)
app.command(cls=Command, epilog=forecast.EXAMPLE)(forecast.forecast)
app.command(cls=Command, epilog=weekly.BACKTEST_EXAMPLE)(weekly.backtest)
app.command(cls=Command, epilog=weekly.UPDATE_EXAMPLE)(weekly.update)
app.command(cls=Command, epilog=weekly.ORDER_EXAMPLE)(weekly.order)
app.command(cls=Command, epilog=inspect.EXAMPLE)(inspect.inspect)
app.command(cls=Command, epilog=report.EXAMPLE)(report.report)
app.command(cls=Command, epilog=benchmark.EXAMPLE)(benchmark.benchmark)
app.command(cls=Command, epilog=train.EXAMPLE)(train.train)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"tspo {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", metavar="", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
    if issubclass(category, TspoWarning):
        print_notice(str(message))


def _configure_streams() -> None:
    """Redirected output gets the bytes that a file of ours would, and not Windows' code page and line ends."""
    is_chosen = bool(os.environ.get("PYTHONIOENCODING", "").partition(":")[0])
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            if not stream.isatty():
                reconfigure(encoding=None if is_chosen else "utf-8", newline="\n")
            reconfigure(errors="backslashreplace")


def main() -> None:
    # The libraries' thread pools only compete with the workers, and slow the start.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    _configure_streams()
    print_notice.cache_clear()
    warnings.showwarning = _show_warning
    try:
        app(prog_name="tspo")
    except InputError as error:
        print(f"Error: {printable(' '.join(str(error).splitlines()))}", file=sys.stderr)
        sys.exit(2)
