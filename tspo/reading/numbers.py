"""Numbers are read as people write them. The decimal mark is decided for a whole column, never cell by cell."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.table import Cells, Column, Dates, Mask, Table, Typed, cited, counted, listed, quoted
from tspo.reading.words import NO, YES, fold
from tspo.series.timeseries import Floats

_MISSING = re.compile(
    r"[-–—_.…*?/#]*|:(?: ?[a-z@]{1,3})?|[(\[<](?:[a-z]|na|n/a)[)\]>]|-?nan|nat|n\.? ?/?[ade]\.?|n/e|nil|null|none|"
    r"missing|no data|not available|undefined|unknown|k\. ?a\.|x|\\n|#(?:n/?[avd]|[a-z/0¡]+[!?])",
    re.IGNORECASE,
)
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₽₩₺₪₫฿₴₦]|(?:USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|SEK|NOK|DKK|PLN|INR|BRL|kr|Rs|Fr)\.?)"
_NUMBER = re.compile(
    rf"(?P<bound>[<>≤≥~≈]=?)? ?(?P<sign>[-+])? ?{_CURRENCY}? ?(?P<open>\()? ?(?P<sign2>[-+])? ?{_CURRENCY}? ?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,]|[ '](?=[0-9]))*)(?P<exponent>[eE][-+]?[0-9]{1,3})?(?:(?<=[.,])-{1,2})?"
    rf"(?P<minus>-)? ?(?P<scale>(?:[kKMBT]|bn|mn)(?![^\W\d]))? ?(?:[%‰]|{_CURRENCY})? ?(?(open)\))(?P<minus2>-)?"
    r" ?(?P<suffix>°?[^\W\d_]{1,4}(?:/[a-z]{1,2})?\.?|[*†‡#]{1,3}|[(\[]\w{1,3}[)\]])?"
)
_WRITTEN_WITH = {
    # The third form is the Indian grouping, 12,34,567.
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([, ']\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([. ']\d{3})+)(,\d*)?"),
}
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}|[^.]*")
_SIGNS = str.maketrans("−–‒‐’´`", "----'''")
_SCALES = {"k": 3, "K": 3, "M": 6, "mn": 6, "B": 9, "bn": 9, "T": 12}
_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "+inf": np.inf, "-inf": -np.inf, "∞": np.inf, "-∞": -np.inf}
_WORDS |= {"infinity": np.inf, "-infinity": -np.inf}
# Weather services and surveys write these codes for no value.
_SENTINELS = np.sort([-9.99, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, 999.9, 9999.9])
# Fewer cells like 1.234 than this may all have three decimals by chance.
_TELLING_COUNT = 5


@dataclass(frozen=True, eq=False)
class Numbers:
    """A value is NaN where its cell is missing or `unreadable`. `mark` is the decimal mark, if the cells show one."""

    values: Floats
    unreadable: Mask
    notices: tuple[str, ...] = ()
    mark: str | None = None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


@lru_cache(maxsize=4096)
def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > 400:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", re.sub("[¹²³⁰-⁹]+[)⁾]?$", "*", cell.translate(_SIGNS)))
    return _NUMBER.fullmatch(cell.removeprefix("=").strip("\"'"))


def _marks(cell: str) -> str:
    """Return the decimal marks under which the cell is a number."""
    match = _match(cell)
    return "".join(mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(match["digits"])) if match else ""


def is_number(cell: str) -> bool:
    return bool(_marks(cell)) or cell.lower() in _WORDS


def _value(cell: str, mark: str, scaled: bool = True) -> float:
    if isinstance(cell, Typed):
        mark = "."
    match = _match(cell)
    if match is None or not _WRITTEN_WITH[mark].fullmatch(match["digits"]):
        return _WORDS.get(cell.lower(), np.nan)
    digits = re.sub(f"[^0-9{mark}]", "", match["digits"]).replace(",", ".")
    power = int((match["exponent"] or "e0")[1:]) + (_SCALES.get(match["scale"], 0) if scaled else 0)
    negative = match["open"] or "-" in (match["sign"], match["sign2"], match["minus"], match["minus2"])
    # All that "<1" says is that the value lies between 0 and 1.
    return float(f"{digits}e{power}") * (-1 if negative else 0.5 if match["bound"] == "<" else 1)


def plain_floats(cells: Cells) -> Floats | None:
    """Convert the cells if each is empty or a number as programs write it, and else return None."""
    try:
        return (np.where(cells == "", "nan", cells) if cells.dtype == object else cells).astype(np.float64)
    except ValueError:
        return None


def _proven_mark(cells: Iterable[str]) -> str | None:
    marks = [_marks(cell) for cell in cells if not isinstance(cell, Typed)]
    points, commas = marks.count("."), marks.count(",")
    return None if not points and not commas else "." if points >= commas else ","


def _decimal_mark(cells: Cells, table: Table, label: str) -> tuple[str, tuple[str, ...]]:
    """Decide the column's decimal mark, with a notice if cells such as 1,234 left it to a guess."""
    if mark := _proven_mark(cells) or table.decimal_mark:
        return mark, ()
    readings = np.abs([(_value(cell, "."), _value(cell, ",")) for cell in cells]).reshape(-1, 2)
    open_ = (readings[:, 0] != readings[:, 1]) & np.isfinite(readings).all(axis=1)
    if not open_.any():
        return ".", ()
    example = cells[open_][0]
    settled = readings[~open_ & (readings[:, 0] > 0), 0]
    others = [cell for column in table.columns[:50] for cell in column.sample]
    if mark := _proven_mark(others):
        usual = mark == "."
    elif len(settled) and ("," in example or table.separator == ";" or open_.sum() >= _TELLING_COUNT):
        # Beside 987, the cell 1.034 is a thousand and thirty-four; beside 2 it is about one.
        mark = ".,"[int(np.abs(np.log(np.median(readings[open_], axis=0) / np.median(settled))).argmin())]
        usual = mark == "." and "," not in example
    else:
        dotted_dates = any(re.match(r"\d\d?\.\d\d?\.\d\d", cell) for cell in others)
        mark = "," if table.separator == ";" and ("," in example or dotted_dates) else "."
        usual = table.separator == "," or ("," not in example and table.separator != ";")
    if usual and mark == "." and "," not in example:
        return mark, ()
    return mark, (
        f"In column {label}, {quoted(example)} was read as {_value(example, mark):.15g}; if that is wrong, save the "
        "file with decimal points and without thousands separators.",
    )


def read_numbers(column: Column, table: Table) -> Numbers:
    cells, label = column.cells, table.label(column)
    if isinstance(cells, Dates):
        raise InputError(f"Column {label} holds dates, not numbers. Choose another with --value-column.")
    values = plain_floats(cells)
    if values is not None and (cells.dtype != object or not _may_hold_thousands(cells)):
        has_points = cells.dtype == object and (values % 1 > 0).any()
        return Numbers(values, np.zeros(len(cells), dtype=bool), mark="." if has_points else None)
    # A typed 1.234 and the text "1.234" are equal strings that may mean different numbers.
    typed = np.fromiter((isinstance(cell, Typed) for cell in cells), dtype=bool, count=len(cells))
    codes, distinct = pd.factorize(np.where(typed, "", cells))
    mark, notices = _decimal_mark(distinct, table, label)
    matches = [match for match in map(_match, distinct) if match]
    suffixes = sorted({match["suffix"] for match in matches if match["suffix"]})
    _refuse_mixed_units(suffixes, label)
    scaled = not {"A", "C", "D"} & set(suffixes)  # Beside those grades, B is a grade too.
    values = np.array([_value(cell, mark, scaled) for cell in distinct], dtype=np.float64)[codes]
    values[typed] = [_value(cell, ".") for cell in cells[typed]]
    unreadable = np.isnan(values) & (typed | ~np.array([is_missing(cell) for cell in distinct], dtype=bool)[codes])
    if suffixes:
        notices += (f"In column {label}, flags or units after numbers were ignored: {listed(suffixes)}.",)
    for part, meaning in (("bound", "bounds"), ("scale", "multiples")):
        if found := [match.string for match in matches if match[part] and (scaled or part == "bound")]:
            reading = f"{_value(found[0], mark):.15g}"
            notices += (f"Column {label} holds {meaning} such as {quoted(found[0])}, which was read as {reading}.",)
    return Numbers(values, unreadable, notices, mark if any("." in it or "," in it for it in distinct) else None)


def numbers_in(table: Table, column: Column) -> Floats:
    """Read the column with a point as the decimal mark wherever that is possible, as decimal years need."""
    values = None if isinstance(column.cells, Dates) else plain_floats(column.cells)
    return read_numbers(column, table).values if values is None else values


def count_cells(column: Column) -> Numbers:
    """Give 1 for each cell that holds anything, and 0 for the others."""
    codes, cells = pd.factorize(column.text)
    filled = np.array([not is_missing(cell) for cell in cells], dtype=np.float64)
    return Numbers(filled[codes], np.zeros(len(codes), dtype=bool))


def read_flags(column: Column, table: Table) -> Mask:
    """Read the column of --unavailable, which says yes or no. An empty cell says no."""
    codes, cells = pd.factorize(column.text)
    words = [re.sub(r"(?<=^[01])[.,]0+$", "", fold(cell)) for cell in cells]
    is_clear = np.array([word in YES or word in NO or is_missing(word) for word in words], dtype=bool)[codes]
    if not is_clear.all():
        where = cited(column.text[~is_clear][:1], table.rows[~is_clear][:1])
        raise InputError(
            f"Column {table.label(column)} of --unavailable holds {where}. Write 1, true or yes where a value is not "
            "demand, and 0, false, no or nothing elsewhere."
        )
    return np.array([word in YES for word in words], dtype=bool)[codes]


def _may_hold_thousands(cells: Cells) -> bool:
    """Tell whether every point in the column could separate thousands."""
    return all(isinstance(cell, Typed) or _EITHER.fullmatch(cell) for cell in cells) and any(
        "." in cell and not isinstance(cell, Typed) for cell in cells
    )


def _refuse_mixed_units(suffixes: list[str], label: str) -> None:
    if {"cr", "dr"} <= {suffix.lower().rstrip(".") for suffix in suffixes}:
        raise InputError(f"Column {label} mixes credits (CR) and debits (DR). Give one of them a minus sign instead.")
    bases: dict[str, str] = {}
    for suffix in suffixes:
        base = re.sub(r"^[kKMGTmμ]i?(?=.)", "", suffix)
        if bases.setdefault(base, suffix) != suffix:
            raise InputError(f"Column {label} mixes the units {bases[base]} and {suffix}. Convert it to one unit.")


def without_sentinels(values: Floats, label: str, notices: list[str]) -> Floats:
    """Turn codes such as -999 into gaps where they lie far outside the other values."""
    suspect = _SENTINELS[np.searchsorted(_SENTINELS, values) % len(_SENTINELS)] == values
    if not suspect.any() or len(rest := values[~suspect & np.isfinite(values)]) < _TELLING_COUNT:
        return values
    low, high = float(rest.min()), float(rest.max())
    far = (values < low - (high - low)) | (values > high + 3 * (high - low))
    if low >= 0 and (suspect & (values < 0)).sum() > 1:
        far |= values < 0
    if (suspect := suspect & far).any():
        codes, count = listed([f"{code:g}" for code in np.unique(values[suspect])]), counted(suspect.sum(), "cell")
        notices.append(f"In column {label}, {codes} was read as a code for no value ({count}).")
    return np.where(suspect, np.nan, values)
