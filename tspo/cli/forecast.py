"""`tspo forecast`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from tspo.cli.options import (
    FORECAST,
    INPUT,
    OUTPUT,
    Device,
    Horizon,
    Level,
    OverridesFile,
    Pretrained,
    Quantile,
    TableFile,
    option,
    reads_series,
)
from tspo.progress import print_notice, printable, showing
from tspo.storage.pickles import printed_forecast

EXAMPLE = "Example: tspo forecast --pipeline runs/last/pipeline.pkl --series newer.csv"


@reads_series
def forecast(
    series: Annotated[str | None, option("FILE", "The series, or - for standard input.", INPUT)] = None,
    horizon: Horizon = None,
    method: Annotated[str | None, option("NAME", "telescope by default; pretrained; and others.", FORECAST)] = None,
    pipeline: Annotated[
        Path | None, option("RUN|FILE", "A search's folder, .pkl or .json. --series refits it.", INPUT)
    ] = None,
    level: Level = None,
    quantile: Quantile = None,
    total: Annotated[bool, option("", "The sum over the horizon, with its intervals.", FORECAST, "--total")] = False,
    explain: Annotated[
        bool, option("", "The forecast in parts, such as trend and seasons.", FORECAST, "--explain")
    ] = False,
    out: TableFile = None,
    plot: Annotated[Path | None, option("FILE", "Draw it too, as .png, .svg or .pdf.", OUTPUT)] = None,
    overrides: OverridesFile = None,
    pretrained: Pretrained = "auto",
    device: Device = "auto",
    **options: Any,
) -> None:
    """Forecast without a search, by a named method or a stored pipeline."""
    changes = (series, method, level, quantile, total, explain, out, plot, overrides, options)
    is_as_stored = horizon is None and not any(changes) and pretrained == device == "auto"
    if not (pipeline and is_as_stored and (found := printed_forecast(pipeline))):
        from tspo.api.forecasting import ForecastSettings, run_forecast

        settings = ForecastSettings(
            horizon=horizon, method=method, pipeline=pipeline, level=level or None, quantile=quantile or None,
            pretrained=pretrained, device=device, out=out, plot=plot, total=total, explain=explain, overrides=overrides,
        )  # fmt: skip
        # Only a download shows any progress.
        with showing(method == "pretrained" or pipeline is not None) as progress:
            table, text = run_forecast(series, settings, options, progress)
        found = text, table.attrs["notices"]
    for notice in found[1]:
        print_notice(notice)
    sys.stdout.write(printable(found[0]) if sys.stdout.isatty() else found[0])
