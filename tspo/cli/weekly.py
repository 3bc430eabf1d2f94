"""The commands of the weekly round: `tspo backtest`, `tspo update` and `tspo order`."""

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
    Run,
    Series,
    TableFile,
    option,
    reads_series,
)
from tspo.errors import InputError
from tspo.progress import print_notice, printable

BACKTEST_EXAMPLE = "Example: tspo backtest --series sales.csv --pipeline runs/sales --folds 8 --against snaive"
UPDATE_EXAMPLE = "Example: tspo update runs/sales --series last-week.csv"
ORDER_EXAMPLE = "Example: tspo order runs/sales --items stock.xlsx --out order.xlsx"
BACKTEST = "The backtest"


@reads_series
def backtest(
    series: Series,
    pipeline: Annotated[Path | None, option("RUN|FILE", "A search's folder, .pkl or .json.", INPUT)] = None,
    method: Annotated[
        str | None, option("NAME", "A method in place of a pipeline; telescope by default.", FORECAST)
    ] = None,
    horizon: Horizon = None,
    folds: Annotated[int, option("N", "How many cut-offs to forecast from.", BACKTEST)] = 3,
    step: Annotated[int | None, option("K", "Steps between the cut-offs; a horizon by default.", BACKTEST)] = None,
    level: Level = None,
    against: Annotated[
        list[str] | None, option("A,B", "Methods, or columns with your own forecasts; snaive by default.", BACKTEST)
    ] = None,
    out: Annotated[Path | None, option("FILE", "Write every forecast beside its truth to this table.", OUTPUT)] = None,
    pretrained: Pretrained = "auto",
    device: Device = "auto",
    **options: Any,
) -> None:
    """Forecast the past from several cut-offs, and score that beside baselines."""
    from tspo.api import backtesting
    from tspo.cli.scores import backtest_text

    if pipeline is not None and method is not None:
        raise InputError("Give either --method or --pipeline, not both.")
    table = backtesting.backtest(
        series, pipeline or method or "telescope", horizon, folds, level=level or (80, 95), step=step,
        against=against or (None if method == "snaive" else "snaive"), details=True, out=out, pretrained=pretrained,
        device=device, **options,
    )  # fmt: skip
    for notice in table.attrs["notices"]:
        print_notice(notice)
    print(printable(backtest_text(table)))


@reads_series
def update(
    run: Run,
    series: Annotated[str | None, option("FILE", "The new rows, or the whole file again.", INPUT)] = None,
    overrides: OverridesFile = None,
    device: Device = "auto",
    **options: Any,
) -> None:
    """Score the earlier forecasts on new values, refit, and write the next forecast into the run's folder."""
    from tspo.api.folders import update_folder
    from tspo.cli.scores import update_text

    if (summary := update_folder(run, series, overrides, device, options)) is None:
        print(printable(f"Nothing is new, so {run} stays as it is."))
        return
    for notice in summary["notices"]:
        print_notice(notice)
    print(printable(update_text(summary["update"], run)))


def order(
    run: Run,
    items: Annotated[
        str, option("FILE", "unique_id, lead_time, service_level; optionally review, on_hand, on_order, pack.", INPUT)
    ],
    out: TableFile = None,
    future: Annotated[str | None, option("FILE", "The covariates' future, if an item needs more of it.", INPUT)] = None,
    overrides: OverridesFile = None,
) -> None:
    """Say how much of each product to order, so that its stock lasts as often as its service level asks."""
    from tspo.api.pipeline import load
    from tspo.run.export import FILES
    from tspo.storage.inputs import refuse_overwriting
    from tspo.writing import check_table_file, defused, write_table

    refuse_overwriting([out and check_table_file(out)], [items, future, overrides, run, *(run / it for it in FILES)])
    table = load(run).order(items, future=future, overrides=overrides)
    text, said = defused(table) if out is None else ("", write_table(out, table))
    for notice in (*table.attrs["notices"], *said):
        print_notice(notice)
    sys.stdout.write(printable(text) if sys.stdout.isatty() else text)
