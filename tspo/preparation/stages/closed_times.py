"""The recurring times at which a series is closed, in words such as "on Sundays"."""

from collections import defaultdict
from functools import lru_cache

from tspo.preparation.stages.baseline import Span
from tspo.preparation.stages.calendar.almanac import WEEKDAYS
from tspo.preparation.stages.closures import MONTHS
from tspo.series.zones import DAY, HOUR, MINUTE, WEEK

_MONTHS = (
    "January", "February", "March", "April", "May", "June", "July", "August", "September", "October", "November",
    "December",
)  # fmt: skip
# A week's cycle counts from the first day of 1970, which was a Thursday.
_FIRST_MONDAY = 4 * DAY
# Opening hours with more stretches than this are not spelled out, because nobody would read them.
MAX_STRETCHES = 8


@lru_cache(maxsize=256)
def closed_times(cycle: int, hours: tuple[Span, ...], step: int) -> tuple[str, ...]:
    """`cycle` and `hours` are those of `Closures`, and `step` is the grid's."""
    # A span ends just after its last step has begun.
    spans = [(first, last - 1 + step) for first, last in hours]
    if cycle == MONTHS:
        return (f"in {_joined([_MONTHS[month % MONTHS] for first, end in spans for month in range(first, end)])}",)
    days_by_hours = defaultdict(list)
    for day, name in enumerate(WEEKDAYS):
        midnight = (_FIRST_MONDAY + day * DAY) % WEEK % cycle
        within = ((max(first - midnight, 0), min(end - midnight, DAY)) for first, end in spans)
        if closed := tuple(each for each in within if each[0] < each[1]):
            days_by_hours[closed].append(f"{name}s")
    whole = days_by_hours.pop(((0, DAY),), [])
    words = [f"on {_joined(whole)}"] if whole else []
    if sum(map(len, days_by_hours)) > MAX_STRETCHES:
        return (*words, "outside its opening hours")
    for closed, days in days_by_hours.items():
        is_usual = len(days) > 1 and len(days_by_hours) == 1 and len(days) + len(whole) == len(WEEKDAYS)
        times = _joined([_stretch(*each) for each in closed])
        words.append(f"{times} {'each day' if is_usual else f'on {_joined(days)}'}")
    return tuple(words)


def _stretch(first: int, end: int) -> str:
    begins, ends = (f"{each // HOUR:02}:{each % HOUR // MINUTE:02}" for each in (first, end))
    return f"before {ends}" if first == 0 else f"from {begins}" if end == DAY else f"from {begins} to {ends}"


def _joined(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]
