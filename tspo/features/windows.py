"""tsfresh's features of a trailing window, from its calculators directly, and its FRESH filter."""

from collections.abc import Callable, Collection
from functools import cache, lru_cache
from typing import Any

import numpy as np

from telescope_core.arrays import Floats

FRESH_LEVEL = 0.05
# A parameter that counts positions in the window. A feature that asks for more than half of it says next to nothing.
_POSITIONS = ("coeff", "lag", "n", "k", "chunk_len", "number_of_maxima")
# These do one dear computation and then only pick from it, so one call serves all their features of a window.
_PICKING = ("cwt_coefficients", "friedrich_coefficients", "ar_coefficient", "augmented_dickey_fuller", "linear_trend")


@cache
def _catalogue() -> dict[str, tuple[Any, dict[str, Any] | None]]:
    """Every feature of tsfresh's default extraction, under the name of its column there."""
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
    """The ids of these calculators' features, or of all with "all", that a window of this length can have."""
    return tuple(
        f"tsfresh:{window}:{name}"
        for name, (calculator, setting) in _catalogue().items()
        if ("all" in calculators or calculator.__name__ in calculators)
        and all(value <= window // 2 for key, value in (setting or {}).items() if key in _POSITIONS)
        and (setting or {}).get("lag") != 0
    )


def is_calculator(name: str) -> bool:
    return any(calculator.__name__ == name for calculator, _ in _catalogue().values())


@cache
def calculator_of(feature: str) -> Callable[[Floats], float]:
    """The function from a window to this feature's value, which is NaN where it is not defined."""
    import pandas as pd

    function, setting = _catalogue()[feature.split(":", 2)[2]]
    if function.__name__ in _PICKING:
        place = _settings_of(function).index(setting)
        return lambda window: float(_all_features(function, np.asarray(window, dtype=float).tobytes())[place])
    wants_series = getattr(function, "input", None) == "pd.Series"

    def calculate(window: Floats) -> float:
        data = pd.Series(window) if wants_series else window
        if function.fctype == "combiner":
            return float(next(iter(function(data, param=[setting])))[1])
        return float(function(data, **(setting or {})))

    return calculate


@cache
def _settings_of(function: Any) -> list[dict[str, Any] | None]:
    return [setting for calculator, setting in _catalogue().values() if calculator is function]


@lru_cache(maxsize=4_096)
def _all_features(function: Any, window: bytes) -> Floats:
    return np.array([value for _, value in function(np.frombuffer(window).copy(), param=_settings_of(function))], float)


def relevance(column: Floats, target: Floats) -> float:
    """The p-value of tsfresh's test for a feature without gaps and a real target."""
    import pandas as pd
    from tsfresh.feature_selection import significance_tests as tests

    distinct = len(np.unique(column))
    if distinct == 1:
        return float("nan")
    test = tests.target_real_feature_binary_test if distinct == 2 else tests.target_real_feature_real_test
    return float(test(pd.Series(column), pd.Series(target)))


def fresh(p_values: dict[str, float]) -> list[str]:
    """The features that pass the Benjamini-Yekutieli procedure. There may be none."""
    from statsmodels.stats.multitest import fdrcorrection

    tested = {feature: p for feature, p in p_values.items() if np.isfinite(p)}
    if not tested:
        return []
    passed, _ = fdrcorrection(list(tested.values()), alpha=FRESH_LEVEL, method="negcorr")
    return [feature for feature, kept in zip(tested, passed) if kept]
