"""A whole capture as one document: what `inspect --json` prints."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from testbed.capture.files import read_records
from testbed.capture.messages import Message, describe
from testbed.capture.sessions import Sessions, find_sessions

Analysis = dict[str, Any]


def analyse(path: Path) -> Analysis:
    about_scenario: list[str] = []
    sessions = find_sessions(path, about_scenario)
    messages, warnings = _read(path, sessions)
    width = _usual_width(messages)
    if sessions.names and width not in (None, sum(sessions.block_sizes)):
        about_scenario.append(
            f"sessions are not named: the blocks in {sessions.file} add up to "
            f"{sum(sessions.block_sizes)} packets, but these frames have {width} coefficients"
        )
        sessions = Sessions()
        messages, warnings = _read(path, sessions)
    generations = _generations(messages, width, sessions, warnings)
    return {
        "format": 1,
        "file": str(path),
        "sessions": list(sessions.names) or None,
        "counts": dict(Counter(message["kind"] for message in messages)),
        "unreadable": dict(Counter(each["reason"] for each in messages if "reason" in each)),
        "messages": messages,
        "generations": generations,
        "warnings": about_scenario + warnings,
    }


def _read(path: Path, sessions: Sessions) -> tuple[list[Message], list[str]]:
    messages: list[Message] = []
    warnings: list[str] = []
    interfaces, origin, foreign_links = set(), None, 0
    for number, record in enumerate(read_records(path, warnings), 1):
        time = None
        if record.nanoseconds is not None:
            origin = record.nanoseconds if origin is None else origin
            time = (record.nanoseconds - origin) / 1e9
        message = describe(record, sessions)
        messages.append({"number": number, "time": time, "length": record.length, **message})
        foreign_links += not record.ethernet
        if message["kind"] == "data":
            interfaces.add(record.interface)
    if foreign_links:
        warnings.append(
            f"{foreign_links} frames were not captured as Ethernet: use one interface, not `any`"
        )
    if len(interfaces) > 1:
        warnings.append(f"ranks are those of the data on {len(interfaces)} interfaces together")
    return messages, warnings


def _usual_width(messages: list[Message]) -> int | None:
    widths = Counter(_width(message) for message in messages if "coefficients" in message)
    return widths.most_common(1)[0][0] if widths else None


def _width(data: Message) -> int:
    return len(data["coefficients"]) // 2


def _generations(
    messages: list[Message], width: int | None, sessions: Sessions, warnings: list[str]
) -> list[dict[str, Any]]:
    if width is None:
        return []
    from testbed.capture.ranks import follow_generation  # galois takes seconds to load

    by_number, misfits = defaultdict(list), 0
    for message in messages:
        if "coefficients" not in message:
            continue
        if _width(message) == width:
            by_number[message["generation"]].append(message)
        else:
            message.update(innovative=None, rank=None)
            misfits += 1
    if misfits:
        warnings.append(
            f"ranks leave out {misfits} data frames that lack the usual {width} coefficients"
        )
    return [follow_generation(by_number[number], sessions) for number in sorted(by_number)]
