"""A source's generations in a file, each behind its length. They are played in a loop."""

import struct
from collections.abc import Sequence
from pathlib import Path

from node_agent.content import Content, seeded_content
from node_agent.plan import NodePlan

_LENGTH = struct.Struct("!I")


def write_content(path: Path, generations: Sequence[bytes]) -> None:
    path.write_bytes(b"".join(_LENGTH.pack(len(item)) + item for item in generations))


def open_content(plan: NodePlan) -> Content | None:
    """The content of a source, or None for any other node."""
    if plan.source_of is None or plan.content_file is None:
        return None if plan.live else seeded_content(plan)
    generations = []
    with Path(plan.content_file).open("rb") as file:
        while prefix := file.read(_LENGTH.size):
            generations.append(file.read(_LENGTH.unpack(prefix)[0]))
    return lambda number: generations[number % len(generations)]
