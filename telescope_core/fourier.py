import numpy as np

from telescope_core.arrays import Floats, Ints


def fourier_terms(times: Ints, period: float, harmonic: int = 1) -> Floats:
    """Return a sine and a cosine column for these positions on the time axis."""
    angle = 2 * np.pi * (harmonic * times % period) / period
    # Rounding turns sin(pi) into zero, which scaling would otherwise blow up into a feature.
    return np.round(np.column_stack([np.sin(angle), np.cos(angle)]), 12)
