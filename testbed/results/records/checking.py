"""Checks what was read from a stored file against its type, and gives the summary's JSON Schema.

python -m testbed.results.records.checking > docs/summary.schema.json
"""

import functools
import json
from typing import TYPE_CHECKING, Any, TypeVar, cast, get_args

from testbed.results.records.events import EventRecord, names_of
from testbed.results.records.experiments import (
    ComparisonSummary,
    ExperimentSummary,
    ReproductionSummary,
    SweepSummary,
    ValidationSummary,
)
from testbed.results.records.run import AllocationSummary, RunSummary

if TYPE_CHECKING:
    from pydantic import TypeAdapter

StoredSummary = RunSummary | ExperimentSummary

_KINDS: dict[object, type] = {
    None: RunSummary,
    "sweep": SweepSummary,
    "validation": ValidationSummary,
    "comparison": ComparisonSummary,
    "reproduction": ReproductionSummary,
}
_EVENTS = {name: kind for kind in get_args(EventRecord) for name in names_of(kind)}
_Checked = TypeVar("_Checked")


@functools.cache
def _adapter(kind: Any) -> "TypeAdapter[Any]":
    from pydantic import TypeAdapter

    return TypeAdapter(kind)


def checked(value: object, kind: type[_Checked]) -> _Checked:
    """The value itself, with any keys that the type lacks. ValueError names the first misfit."""
    from pydantic import ValidationError

    try:
        _adapter(cast(Any, kind)).validate_python(value, strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        if first["type"] == "missing":
            raise ValueError(f"{place} is missing") from None
        raise ValueError(f"{place}: {first['msg'].lower()}") from None
    return cast(_Checked, value)


def checked_summary(document: dict[str, Any]) -> StoredSummary:
    kind = document.get("kind")
    if not isinstance(kind, str | None) or kind not in _KINDS:
        raise ValueError(f"there is no kind of result called {kind}")
    return checked(document, _KINDS[kind])


def checked_event(document: object) -> EventRecord:
    """An event of a kind that this release does not know is passed on as it is."""
    if not (isinstance(document, dict) and isinstance(name := document.get("event"), str)):
        raise ValueError("event is missing")
    return checked(document, _EVENTS[name]) if name in _EVENTS else cast(EventRecord, document)


def summary_schema() -> dict[str, Any]:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "nc-testbed summary",
        "description": "A summary.json of format 1, or the output of a command with --json.",
        **_adapter(StoredSummary | AllocationSummary).json_schema(),
    }


if __name__ == "__main__":
    print(json.dumps(summary_schema(), indent=2))
