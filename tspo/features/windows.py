"""This module computes tsfresh's features of a trailing window, and selects among them with its FRESH filter."""

from collections.abc import Collection
from functools import cache, lru_cache
from typing import Any

import numpy as np

from telescope_core.arrays import Floats, Ints

# This false discovery rate is tsfresh's default.
FRESH_LEVEL = 0.05
# These parameters count positions in the window. A feature that asks for more than half of it says next to nothing.
_POSITIONS = ("coeff", "lag", "n", "k", "chunk_len", "number_of_maxima")
# These calculators pick from one expensive computation, so one call serves all their features of a window.
_PICKING = ("cwt_coefficients", "friedrich_coefficients", "ar_coefficient", "augmented_dickey_fuller", "linear_trend")


@cache
def _catalogue() -> dict[str, tuple[Any, dict[str, Any] | None]]:
    """Map each column name of tsfresh's default extraction to its calculator and parameters."""
    from tsfresh.feature_extraction import ComprehensiveFCParameters, feature_calculators
    from tsfresh.utilities.string_manipulation import convert_to_output_format

    found: dict[str, tuple[Any, dict[str, Any] | None]] = {}
    for name, settings in ComprehensiveFCParameters().items():
        calculator = getattr(feature_calculators, name)
        if getattr(calculator, "index_type", None) is None:
            for setting in settings or [None]:
                found[f"{name}__{convert_to_output_format(setting)}" if setting else name] = calculator, setting
    return found


def window_features(window: int, calculators: Collection[str]) -> tuple[str, ...]:
    """List the ids of these calculators' features that suit a window of this length. "all" names every calculator."""
    return tuple(
        f"tsfresh:{window}:{name}"
        for name, (calculator, setting) in _catalogue().items()
        if ("all" in calculators or calculator.__name__ in calculators)
        and all(value <= window // 2 for key, value in (setting or {}).items() if key in _POSITIONS)
        and (setting or {}).get("lag") != 0
    )


def is_calculator(name: str) -> bool:
    return any(calculator.__name__ == name for calculator, _ in _catalogue().values())


def window_column(feature: str, values: Floats, origins: Ints) -> Floats:
    """Compute a feature on the window that ends at each origin. It is NaN where it is not defined."""
    _, length, name = feature.split(":", 2)
    windows = (values[origin + 1 - int(length) : origin + 1] for origin in origins.tolist())
    column = np.array([_calculate(*_catalogue()[name], window) for window in windows], dtype=float)
    return np.where(np.isfinite(column), column, np.nan)


def _calculate(function: Any, setting: dict[str, Any] | None, window: Floats) -> float:
    import pandas as pd

    if function.__name__ in _PICKING:
        return _all_features(function, np.asarray(window, dtype=float).tobytes())[_settings_of(function).index(setting)]
    data = pd.Series(window) if getattr(function, "input", None) == "pd.Series" else window
    if function.fctype == "combiner":
        return next(iter(function(data, param=[setting])))[1]
    return function(data, **(setting or {}))


@cache
def _settings_of(function: Any) -> list[dict[str, Any] | None]:
    return [setting for calculator, setting in _catalogue().values() if calculator is function]


@lru_cache(maxsize=4_096)
def _all_features(function: Any, window: bytes) -> Floats:
    return np.array([value for _, value in function(np.frombuffer(window).copy(), param=_settings_of(function))], float)


def relevance(column: Floats, target: Floats) -> float:
    """Return the p-value of tsfresh's test for a feature without gaps and a real target."""
    import pandas as pd
    from tsfresh.feature_selection import significance_tests as tests

    distinct = len(np.unique(column))
    if distinct == 1:
        return float("nan")
    test = tests.target_real_feature_binary_test if distinct == 2 else tests.target_real_feature_real_test
    return float(test(pd.Series(column), pd.Series(target)))


def fresh(p_values: dict[str, float]) -> list[str]:
    """Select the features that pass the Benjamini-Yekutieli procedure. There may be none."""
    from statsmodels.stats.multitest import fdrcorrection

    tested = {feature: p for feature, p in p_values.items() if np.isfinite(p)}
    if not tested:
        return []
    passed, _ = fdrcorrection(list(tested.values()), alpha=FRESH_LEVEL, method="negcorr")
    return [feature for feature, kept in zip(tested, passed) if kept]
