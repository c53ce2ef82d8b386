"""What the formats with one record a line have in common."""

import re
from collections.abc import Iterator
from decimal import Decimal

from testbed.scenario.parsing.faults import Place, quote

NUMBER = r"[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?"


def records(text: str, origin: str = "") -> Iterator[tuple[Place, str]]:
    """Each line with its spaces evened out, but for empty ones and `#` comments."""
    for index, line in enumerate(text.split("\n"), 1):
        if record := re.split(r"(?:^| )#", " ".join(line.split()), maxsplit=1)[0]:
            yield Place(origin, index), record


def number(text: str, what: str, shift: int = 0) -> float:
    """A number as programs write it, times 10^shift. Raises ValueError, which names `what`."""
    if not re.fullmatch(NUMBER, text):
        raise ValueError(f"the {what} {quote(text)} is not a number. Write it like 2.5.")
    return float(Decimal(text).scaleb(shift))


def amount(text: str, what: str, shift: int = 0) -> float:
    """A number that may not be negative."""
    if (value := number(text, what, shift)) < 0:
        raise ValueError(f"the {what} {quote(text)} is negative. Give 0 or more.")
    return value
