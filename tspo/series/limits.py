"""Limits far above real use, so that a mistake is refused quickly instead of exhausting the machine."""

from numbers import Integral

from tspo.errors import InputError

MAX_FILE_BYTES = 512 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_COLUMNS = 100_000
MAX_CELLS = 60_000_000
MAX_GRID_LENGTH = 20_000_000
MAX_HORIZON = 100_000
# Two points fit any line; the third is the first that can contradict it.
MIN_OBSERVATIONS = 3


def check_horizon(horizon: object) -> int:
    """Return the horizon as an int, or refuse one that is no whole number from 1 to the limit."""
    if isinstance(horizon, float) and horizon.is_integer():
        horizon = int(horizon)
    if isinstance(horizon, bool) or not isinstance(horizon, Integral) or int(horizon) < 1:
        raise InputError(f"--horizon must be a whole number of steps, 1 or more; got {horizon!r}.")
    if int(horizon) > MAX_HORIZON:
        raise InputError(f"--horizon {horizon} is above the limit of {MAX_HORIZON:,} steps. Ask for fewer.")
    return int(horizon)


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table too large to hold."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"The table has {columns:,} columns; the limit is {MAX_COLUMNS:,}. Write one row for each observation."
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"The table has {rows:,} rows of {columns:,} columns; the limit is {MAX_CELLS:,} cells. "
            "Keep only the rows and columns you need."
        )
