"""AutoML for time-series forecasting. The names in `__all__` are the public interface; all else may change."""

import importlib
from typing import TYPE_CHECKING, Any

from tspo.errors import InputError, TspoWarning
from tspo.version import __version__

if TYPE_CHECKING:
    from tspo.api.backtesting import backtest
    from tspo.api.benchmarking import benchmark
    from tspo.api.forecasting import forecast
    from tspo.api.pipeline import Pipeline, load
    from tspo.api.result import SearchResult
    from tspo.api.searching import search
    from tspo.api.training import train
    from tspo.operating.scores import score
    from tspo.reading.collection import read_series

__all__ = [
    "InputError",
    "Pipeline",
    "SearchResult",
    "TspoWarning",
    "__version__",
    "backtest",
    "benchmark",
    "forecast",
    "load",
    "read_series",
    "score",
    "search",
    "train",
]

# Imported on first use, so that `tspo --help` stays instant.
_HOMES = {
    "Pipeline": "tspo.api.pipeline",
    "SearchResult": "tspo.api.result",
    "_restore": "tspo.api.pipeline",
    "backtest": "tspo.api.backtesting",
    "benchmark": "tspo.api.benchmarking",
    "forecast": "tspo.api.forecasting",
    "load": "tspo.api.pipeline",
    "read_series": "tspo.reading.collection",
    "score": "tspo.operating.scores",
    "search": "tspo.api.searching",
    "train": "tspo.api.training",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tspo' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name.lstrip("_"))


def __dir__() -> list[str]:
    return list(__all__)
