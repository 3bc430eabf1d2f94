"""Arrays as text that JSON can hold exactly."""

import base64

import numpy as np

from telescope_core.arrays import Floats


def encoded(values: Floats, dtype: str = "<f8") -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def decoded(text: str, dtype: str = "<f8") -> Floats:
    return np.frombuffer(base64.b64decode(text), dtype)
