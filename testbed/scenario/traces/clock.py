"""Times of day and dates, as loggers and spreadsheets write them.

Only their differences matter. So a date like 05/03/2024 need not be understood unless it changes,
and then the days must follow one another. General date parsers guess here, row by row.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from testbed.scenario.parsing.faults import quote

_DAY = 86_400
_DATE = r"([0-9]{1,4})[-./]([0-9]{1,2})[-./]([0-9]{1,4})(?:[T_]|,? +)"
_CLOCK = re.compile(
    rf"(?:{_DATE}|(?=[0-9]+:))([0-9]{{1,2}})[-:.]([0-5][0-9])[-:.]([0-5][0-9](?:[.,][0-9]+)?)"
    r"\s?([AP]M)? ?(?:Z|UTC|GMT|([-+])([0-9]{2}):?([0-9]{2})?)?",
    re.IGNORECASE,
)
_ORDERS = ((0, 1, 2), (2, 1, 0), (2, 0, 1))
"""Where the year, the month and the day may stand."""


class ClockTime(NamedTuple):
    """`day` has the date's three numbers as they were written, or none."""

    day: tuple[int, ...]
    seconds: float


def looks_like_clock(text: str) -> bool:
    return bool(re.match(rf"{_DATE}|[0-9]+:[0-9]", text))


def parse_moment(text: str) -> ClockTime:
    match = _CLOCK.fullmatch(text)
    if not match or int(match[4]) > (12 if match[7] else 23):
        raise ValueError(
            f"{quote(text)} is not a clock time with seconds. Write it like 2024-03-05 09:15:58, "
            "or give the trace a step."
        )
    hour = int(match[4]) % 12 + 12 * (match[7].upper() == "PM") if match[7] else int(match[4])
    seconds = 3600 * hour + 60 * int(match[5]) + float(match[6].replace(",", "."))
    if match[8]:
        seconds -= int(f"{match[8]}60") * (60 * int(match[9]) + int(match[10] or 0))
    return ClockTime(tuple(map(int, match.group(1, 2, 3))) if match[1] else (), seconds)


def elapsed(moments: Sequence[ClockTime]) -> list[float]:
    """Seconds since the first. Of the ways to read the dates, the one with the least jumps wins."""
    if not any(moment.day for moment in moments):
        times = [0.0]
        for earlier, later in pairwise(moments):
            gap = later.seconds - earlier.seconds
            times.append(times[-1] + (gap + _DAY if gap < -0.75 * _DAY else gap))
        return times
    readings = []
    for order in _ORDERS:
        with suppress(ValueError, IndexError):
            days = [date(*(each.day[at] for at in order)).toordinal() for each in moments]
            readings.append(
                [
                    (day - days[0]) * _DAY + each.seconds - moments[0].seconds
                    for day, each in zip(days, moments, strict=True)
                ]
            )
    if not readings:
        raise ValueError("some dates are missing or impossible. Write each like 2024-03-05.")
    return min(readings, key=lambda times: sum(abs(b - a) for a, b in pairwise(times)))
