"""FFORMS has 25 features without a season and 30 with one. They have the paper's names."""

import numpy as np

from telescope_core import stl
from telescope_core.arrays import Floats
from telescope_core.autoregression import acf, pacf
from telescope_core.boxcox import fit_boxcox
from tspo.recommend import measures

# Older values cost time and say little of which model suits the latest.
HISTORY = 1_000
# A series without a season is cut into tiles of this width, in place of periods.
PLAIN_TILE = 10


def fforms_features(past: Floats, period: int) -> dict[str, float]:
    """`past` has no gaps, and is as long as `classes.period_of` demands. No feature depends on its unit."""
    values = past[-max(HISTORY, 3 * period) :]
    scaled = measures.standardised(values)
    features = {
        "T": len(past),
        **_of_decomposition(values, period),
        **_of_tiles(scaled, period if period > 1 else PLAIN_TILE),
        "entropy": measures.spectral_entropy(scaled),
        "hurst": measures.hurst(scaled),
        "nonlinearity": measures.nonlinearity(scaled),
        **dict(zip(("alpha", "beta"), _smoothing(scaled, 1))),
    }
    for order, name in enumerate(("y", "diff1y", "diff2y")):
        correlations, partial = acf(np.diff(scaled, order), 5), pacf(np.diff(scaled, order), 5)
        features |= {
            f"{name}_acf1": correlations[0],
            f"{name}_acf5": correlations @ correlations,
            f"{name}_pacf5": partial @ partial,
        }
    features |= _seasonal(scaled, period) if period > 1 else _plain(scaled)
    return {name: float(value) for name, value in features.items()}


def _of_decomposition(values: Floats, period: int) -> dict[str, float]:
    scaled = measures.standardised(fit_boxcox(values, period).apply(values))
    if period > 1:
        trend, seasons = stl.decompose(scaled, [period], span=stl.DRIFTING)
    else:
        trend, seasons = measures.super_smooth(scaled), {}
    remainder, count = scaled - trend - seasons.get(period, 0), len(values)
    basis, triangle = np.linalg.qr(np.vander(np.linspace(-1, 1, count), 3, increasing=True))
    _, linearity, curvature = trend @ basis * np.sign(np.diag(triangle))
    squares = (remainder - remainder.mean()) ** 2
    leave_one_out = (squares.sum() - squares * count / (count - 1)) / (count - 2)
    return {
        "trend": measures.strength(trend, remainder),
        **({"seasonality": measures.strength(seasons[period], remainder)} if seasons else {}),
        "linearity": linearity,
        "curvature": curvature,
        "spikiness": leave_one_out.var(ddof=1),
        "e_acf1": acf(remainder, 1)[0],
    }


def _of_tiles(scaled: Floats, width: int) -> dict[str, float]:
    tiles = scaled[: len(scaled) // width * width].reshape(-1, width)
    if len(tiles) < 2:
        return {"stability": 0.0, "lumpiness": 0.0}
    return {"stability": tiles.mean(axis=1).var(ddof=1), "lumpiness": tiles.var(axis=1, ddof=1).var(ddof=1)}


def _smoothing(scaled: Floats, period: int) -> Floats:
    """Estimate alpha, beta and gamma of ETS(A,A,A), or of ETS(A,A,N) if there is no season."""
    from statsforecast.models import AutoETS

    fitted = AutoETS(period, model="AAA" if period > 1 else "AAN", damped=False).fit(scaled)
    return fitted.model_["par"][:3]


def _plain(scaled: Floats) -> dict[str, float]:
    return {
        "ur_pp": measures.phillips_perron(scaled),
        "ur_kpss": measures.kpss(scaled),
        "lmres_acf1": acf(measures.line_residuals(scaled), 1)[0],
    }


def _seasonal(scaled: Floats, period: int) -> dict[str, float]:
    correlations = acf(scaled[period:] - scaled[:-period], max(period, 5))
    return {
        **dict(zip(("hwalpha", "hwbeta", "hwgamma"), _smoothing(scaled, period))),
        "sediff_acf1": correlations[0],
        "sediff_seasacf1": correlations[period - 1],
        "sediff_acf5": correlations[:5] @ correlations[:5],
        "seas_pacf": pacf(scaled, period)[-1],
    }
