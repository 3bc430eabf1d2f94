"""The fields of a date are located in its text.

A shape is a cell with every digit replaced by 9. A column of a million dates has a handful of shapes, so each is
studied once and the digits are then read for all of its cells together.
"""

import re
from functools import lru_cache

from tspo.reading.words import DATE_FILLERS, DATE_PARTS, MONTHS, ROMAN, WEEKDAYS, fold

# A field is the slice of the cell that holds its digits, or a constant. "first", "middle" and "last" are day, month
# and year in an order that only the whole column can tell; "part" is a month, quarter, week or following year.
Fields = dict[str, slice | int]

TO_SHAPE = str.maketrans("012345678", "999999999")
_LONGEST = 80  # No date is longer, and the patterns are slow on long text.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
_ZONES |= {"pdt": -7, "jst": 9, "aest": 10, "aedt": 11}
# Japan counts the years of an era, and Taiwan those of its republic. These are the years before their first.
_JAPANESE = {"令和 令 r": 2018, "平成 平 h": 1988, "昭和 昭 s": 1925, "大正 大 t": 1911, "明治 明": 1867}
ERAS = {name: year for names, year in _JAPANESE.items() for name in names.split()} | {"民國": 1911, "民国": 1911}
_ERA_DATE = re.compile(
    rf" *(?P<era>{'|'.join(ERAS)})\.? ?(?P<year>9{{1,3}}|元)(?:年度? *|(?: ?[年./] ?|-(?=99?-))(?P<month>99?)"
    r"(?:月 *| *|(?: ?[月./-] ?)(?P<day>99?)日? *(?:\(.\) *)?))"
)
_TAIL = (
    rf" ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?(?P<zone>(?:{'|'.join(_ZONES)})\b)?"
    r" ?(?:(?P<sign>[-+])(?P<offset_hour>99?)(?::?(?P<offset_minute>99))?(?!9))?(?: ?[(\[].*[)\]])?"
)
_SECONDS = r"(?P<second>99?)(?:[.,](?P<fraction>9{1,6})9*)?"
_CLOCKS = [
    re.compile(pattern + tail)
    for pattern, tail in (
        (rf"(?<![9+])(?P<hour>99?):(?P<minute>99?)(?::{_SECONDS})?(?: - 99:99$)?", _TAIL),
        (rf"(?<=^9{{8}})[t _-]?(?P<hour>99)(?:(?P<minute>99)(?:{_SECONDS})?)?", _TAIL + "$"),
        (rf"(?<=[-./]9{{2}})(?:99)?[t _](?P<hour>99?)(?:[-.h](?P<minute>99)(?:[-.]{_SECONDS})?|h)?", _TAIL + "$"),
        (r"(?<= )(?P<hour>99?)(?= ?[ap]m$)", _TAIL),
    )
]
_MARKERS = dict.fromkeys((*DATE_PARTS["quarter"], "q", "t", "k", "kv", "trim"), "quarter")
_MARKERS |= dict.fromkeys((*DATE_PARTS["week"], "w"), "week") | dict.fromkeys(("m", "mm", "month"), "month")
_MARKERS |= dict.fromkeys(("h", "s", "b", "half", "semester", "halbjahr"), "half_year")


@lru_cache(maxsize=4096)
def fields_of(shape: str) -> Fields | None:
    """Locate the fields of a shape, or return None if it is neither a date nor a time of day."""
    if len(shape) > _LONGEST or ("9" not in shape and "元" not in shape):
        return None
    text = "".join(letter if len(letter.lower()) > 1 else letter.lower() for letter in shape).replace("–", "-")
    if span := range_in(text):
        text = span[1]  # A range stands for its start.
    fields: Fields = {}
    for pattern in _CLOCKS:
        if clock := pattern.search(text):
            fields = _clock_fields(clock)
            start = clock.start("hour")
            text = re.sub(r"(?<=9)t$", " ", text[:start]).ljust(clock.end()) + text[clock.end() :]
            break
    if fields and not text.strip():
        return fields
    day = _day_fields(text)
    return None if day is None else fields | day


def range_in(shape: str) -> re.Match[str] | None:
    """Match a range of dates. The first group is its start, and its end follows the match."""
    span = re.match(r"(.*9.*?)(?: [-–] | to | bis |/(?=9999-99-99))(?=.*9)", shape)
    return span if span and span[1].count("9") >= 6 else None


def _clock_fields(clock: re.Match[str]) -> Fields:
    found = {name: text for name, text in clock.groupdict().items() if text}
    fields: Fields = {name: slice(*clock.span(name)) for name, text in found.items() if text[0] == "9"}
    if "half" in found:
        fields["half_day"] = 12 if found["half"] == "p" else 0
    if "sign" in found:
        fields["offset_sign"] = int(found["sign"] + "1")
    elif "zone" in found:
        fields |= {"offset_sign": 1, "offset_hour": _ZONES[found["zone"]]}
    return fields


def _width(field: slice | int) -> int:
    return field.stop - field.start if isinstance(field, slice) else 1


def _day_fields(text: str) -> Fields | None:
    if era := _ERA_DATE.fullmatch(text):
        fields: Fields = {name: slice(*era.span(name)) for name in ("year", "month", "day") if era[name]}
        return fields | {"era": ERAS[era["era"]]} | ({"year": 1} if era["year"] == "元" else {})
    if re.search(r"[^\w\s\-./,:=\"'’()\[\]º°]", text):
        return None
    numbers: list[slice | int] = []
    months, marker, marked = [], None, 0
    for token in re.finditer(r"9+|[^\W\d_]+", text):
        word = fold(token[0])
        if word[:1] == "9":
            numbers.append(slice(*token.span()))
        elif word in MONTHS:
            months.append(word)
        elif word in ROMAN:
            numbers.append(ROMAN[word])
        elif word in _MARKERS and marker is None:
            marker, marked = _MARKERS[word], len(numbers)
        elif word not in DATE_FILLERS and word not in WEEKDAYS:
            return None
    if len(months) > 1 and months[0] in WEEKDAYS:
        del months[0]
    years = [number for number in numbers if _width(number) == 4]
    short = [number for number in numbers if _width(number) <= 2]
    if months:
        return _with_month_name(MONTHS[months[0]], years, short) if len(numbers) == len(years + short) else None
    if marker:
        return _with_marker(marker, marked, numbers, years)
    return _digits_only(text, numbers, years, short)


def _with_month_name(month: int, years: list[slice | int], short: list[slice | int]) -> Fields | None:
    match len(years), len(short):
        case 1, 0:
            return {"year": years[0], "month": month}
        case 1, 1:
            return {"year": years[0], "month": month, "day": short[0]}
        case 0, 1:
            return {"year": short[0], "month": month, "doubtful": 1}
        case 0, 2:
            return {"first": short[0], "month": month, "last": short[1]}
    return None


def _with_marker(marker: str, marked: int, numbers: list[slice | int], years: list[slice | int]) -> Fields | None:
    if len(numbers) == 3 and years == numbers[:1] and marker in ("week", "month"):
        return {"year": numbers[0], marker: numbers[1], "weekday" if marker == "week" else "day": numbers[2]}
    if len(numbers) != 2 or len(years) > 1:
        return None
    if years:
        year = numbers.index(years[0])
    elif marker == "quarter":
        year = int(_width(numbers[0]) < _width(numbers[1]))
    elif marked == 1 and _width(numbers[0]) == 2:
        year = 0
    else:
        return None
    fits = _width(numbers[year]) in (2, 4) and _width(numbers[1 - year]) <= 2
    return {"year": numbers[year], marker: numbers[1 - year]} if fits else None


def _digits_only(
    text: str, numbers: list[slice | int], years: list[slice | int], short: list[slice | int]
) -> Fields | None:
    widths = [_width(number) for number in numbers]
    if widths == [8] and isinstance(numbers[0], slice):
        at = numbers[0].start
        return {"year": slice(at, at + 4), "month": slice(at + 4, at + 6), "day": slice(at + 6, at + 8)}
    if widths == [4] or (widths == [4, 4] and re.search("9 ?[-/] ?9", text)):
        return {"year": numbers[0]}
    if len(numbers) == 2 and years and short:
        return {"year": years[0], "part": short[0]}
    if widths == [4, 3] and "-" in text:
        return {"year": numbers[0], "yearday": numbers[1]}
    if len(short) == len(numbers) == 2 and re.fullmatch("99?[-/]99?", text.strip()):
        return {"first": short[0], "last": short[1], "doubtful": 1}
    if len(numbers) == 3 and widths[0] == 4 and len(short) == 2:
        return {"year": numbers[0], "month": numbers[1], "day": numbers[2]}
    if len(numbers) == 3 and max(widths[:2]) <= 2 and widths[2] in (2, 4):
        return {"first": numbers[0], "middle": numbers[1], "last": numbers[2]}
    return None
