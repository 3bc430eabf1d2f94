"""The types: a series, its grid, its covariates, and a collection."""

from tspo.series.grid import Grid
from tspo.series.limits import check_horizon
from tspo.series.timeseries import Collection, Covariate, TimeSeries, describe

__all__ = ["Collection", "Covariate", "Grid", "TimeSeries", "check_horizon", "describe"]
