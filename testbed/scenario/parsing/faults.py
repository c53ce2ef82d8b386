"""Collects what is wrong with a file, so that the user learns all of it at once."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

from testbed import words
from testbed.errors import InputError

MOST_SHOWN = 50


@dataclass(frozen=True, order=True)
class Place:
    """A line of a file. With no `line`, `origin` is a whole file or an option as it was typed."""

    origin: str
    line: int = 0

    def __str__(self) -> str:
        return f"{self.origin}:{self.line}" if self.line else self.origin


class GaveUp(Exception):
    """There are too many faults. It is no ValueError, which validators would take for one more."""


class Faults:
    """Messages give the cause, then the cure."""

    def __init__(self, give_up_at: int | None = None) -> None:
        self._give_up_at = give_up_at
        self._errors: dict[tuple[Place, str], None] = {}
        self._warnings: dict[tuple[Place, str], None] = {}

    def __bool__(self) -> bool:
        return bool(self._errors)

    def add(self, place: Place, message: str) -> None:
        self._errors[place, message] = None
        if len(self._errors) == self._give_up_at:
            raise GaveUp

    def warn(self, place: Place, message: str) -> None:
        self._warnings[place, message] = None

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(_lines(self._warnings))

    @property
    def errors(self) -> tuple[str, ...]:
        return tuple(str(self.error()).splitlines())

    def error(self) -> InputError:
        lines = _lines(self._errors)
        if len(lines) > MOST_SHOWN:
            at_least = "at least " * (len(lines) == self._give_up_at)
            lines[MOST_SHOWN:] = [f"... and {at_least}{len(lines) - MOST_SHOWN} more faults."]
        return InputError("\n".join(lines))

    def raise_any(self) -> None:
        if self:
            raise self.error()


def _lines(entries: Iterable[tuple[Place, str]]) -> list[str]:
    return [f"{place}: {message}" for place, message in sorted(entries, key=lambda pair: pair[0])]


def quote(text: str) -> str:
    """Users' text inside a message: short, on one line, and with no terminal controls."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def closest(word: str, known: Iterable[str]) -> str | None:
    by_folded = {each.casefold(): each for each in known}
    # Comparing is slow, and a file with thousands of bad names must still be refused quickly.
    nearby = list(by_folded)
    if len(nearby) > 50:
        nearby = [each for each in nearby if each[:2] == word.casefold()[:2]][:50]
    if word.casefold() in by_folded:
        return by_folded[word.casefold()]
    matches = difflib.get_close_matches(word.casefold()[:100], nearby, n=1, cutoff=0.65)
    return by_folded[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """The cure for a word that is not among the known ones."""
    known = list(known)
    if match := closest(word, known):
        return f"Did you mean {quote(match)}?"
    return otherwise or f"Use one of: {some(known, 16)}."


def some(names: Iterable[str], most: int = 6) -> str:
    """A fault has one line, so it lists fewer names than a warning does."""
    return words.some(names, most)
