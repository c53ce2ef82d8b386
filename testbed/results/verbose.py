"""What `--verbose` says of a node's decisions, and the logger through which it is said."""

import logging
from collections.abc import Callable

from testbed.results.records.events import NodeRecord
from testbed.scenario.model import Scenario

LOGGER = logging.getLogger("testbed")


class _Handler(logging.Handler):
    def __init__(self, write: Callable[[str], None]) -> None:
        super().__init__()
        self._write = write

    def emit(self, record: logging.LogRecord) -> None:
        self._write(record.getMessage())


def send_log_to(write: Callable[[str], None]) -> None:
    """Turn the log on, and hand each of its lines to this function."""
    LOGGER.setLevel(logging.DEBUG)
    LOGGER.addHandler(_Handler(write))


def log_decision(scenario: Scenario, record: NodeRecord, started: bool) -> None:
    if LOGGER.isEnabledFor(logging.DEBUG) and (words := _words(scenario, record)):
        when = f"{record['time']:7.3f} s" if started else "   before"
        LOGGER.debug("%s  %s %s", when, record["node"], words)


def _words(scenario: Scenario, record: NodeRecord) -> str | None:
    if record["event"] == "negotiating":
        return f"begins to negotiate, in epoch {record['epoch']}"
    if record["event"] == "negotiated":
        how = "settled" if record["settled"] else "never settled"
        return f"has {how} after {record['rounds']} rounds"
    if record["event"] == "rates":
        asked = [
            f"{parent} for "
            + ", ".join(f"{scenario.type_name(int(t))} {r:.1f}/s" for t, r in rates.items())
            for parent, rates in record["inflow"].items()
        ]
        return f"asks {'; '.join(asked) or 'for nothing'}"
    if record["event"] == "applied":
        return f"sends to {record['neighbour']} at new rates"
    if record["event"] == "noticed":
        value = "" if record["value"] is None else f" {record['value']:.3g}"
        return f"notices on the link with {record['neighbour']}: {record['change']}{value}"
    if record["event"] == "measured":
        return (
            f"measures the link from {record['neighbour']}: {record['rate']:.1f} frames/s, "
            f"{record['loss']:.1%} loss, {1000 * record['round_trip']:.0f} ms round trip, "
            f"{1000 * record['queueing']:.0f} ms of queue"
        )
    if record["event"] == "missed":
        return f"misses generation {record['generation']} ({record['reason']})"
    return None
