"""What a source sends. The host hands it to the node, which reads no file."""

import hashlib
from collections.abc import Callable

from node_agent.plan import NodePlan
from node_agent.protocol.sizes import content_capacity

Content = Callable[[int], bytes]
"""Gives the bytes of a generation from its number."""


def seeded_content(plan: NodePlan) -> Content | None:
    """Random generations that fill a source's blocks, or None for any other node."""
    if plan.source_of is None:
        return None
    size = content_capacity(plan.sessions[plan.source_of].block_size, plan.payload)
    label = f"{plan.seed}/{plan.source_of}/"
    return lambda number: hashlib.shake_128(f"{label}{number}".encode()).digest(size)
