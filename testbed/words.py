"""Grammar that the terminal and the reports share."""

from collections.abc import Iterable


def plural(count: int, noun: str) -> str:
    """The noun as it stands after this count."""
    return noun if count == 1 else f"{noun}s"


def some(names: Iterable[str], most: int = 8) -> str:
    """Names for a sentence."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
