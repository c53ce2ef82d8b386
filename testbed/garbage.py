"""Keeps Python's search for cycles from taking a quarter of a simulation's time."""

import contextlib
import gc
from collections.abc import Iterator

_NEW_OBJECTS = 100_000
"""So many more objects than were freed start a search. A run makes hardly any cycles."""


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    first, *others = gc.get_threshold()
    if not 0 < first < _NEW_OBJECTS:
        yield
        return
    gc.set_threshold(_NEW_OBJECTS, *others)
    try:
        yield
    finally:
        gc.set_threshold(first, *others)
