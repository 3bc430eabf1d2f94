"""Files and frames as series on a regular time grid."""

from tspo.series.grid import Grid
from tspo.series.limits import check_horizon
from tspo.series.options import ReadOptions
from tspo.series.reading import read_collection, read_series, with_future
from tspo.series.timeseries import Collection, Covariate, TimeSeries, describe

__all__ = [
    "Collection",
    "Covariate",
    "Grid",
    "ReadOptions",
    "TimeSeries",
    "check_horizon",
    "describe",
    "read_collection",
    "read_series",
    "with_future",
]
