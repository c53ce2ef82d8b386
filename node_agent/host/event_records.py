"""A node's events as the JSON objects of the event log."""

import hashlib
from pathlib import Path
from typing import Any

from node_agent.events import Counted, Event, GenerationDecoded, RatesChanged


def to_record(event: Event, store: Path | None) -> dict[str, Any]:
    """An event as JSON values. Decoded bytes become a digest, and a file so named in `store`."""
    record = {"event": event.name, **vars(event)}
    if isinstance(event, GenerationDecoded):
        record["digest"] = digest(record.pop("content"))
        if store is not None and not (path := store / record["digest"]).exists():
            path.write_bytes(event.content)
    elif isinstance(event, Counted):
        record["ports"] = {name: vars(counts) for name, counts in event.ports.items()}
    elif isinstance(event, RatesChanged):
        record["inflow"] = {
            parent: {str(packet_type): rate for packet_type, rate in rates.items()}
            for parent, rates in event.inflow.items()
        }
    return record


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
