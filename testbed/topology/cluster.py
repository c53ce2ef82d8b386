"""The paper's clustered networks, reconstructed: it names its generator and does not describe it.

A cluster is a row of stages. Each node starts linked to the whole stage before; each such link is
then pruned, or shifted to another earlier node, or kept. Odd clusters are fed by every source.
Even ones are fed over bridges from the clusters beside them, and by one link from each source.
"""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from node_agent.allocation.limits import MAX_CHILDREN, MAX_MIXED_SESSIONS
from node_agent.protocol.sizes import data_frame_size
from testbed.errors import InputError
from testbed.scenario import limits
from testbed.scenario.saving import Line, to_yaml

PRUNE = 0.4
SHIFT = 0.2
"""The paper's chances that a link is pruned, and that it is moved."""
PAPER_SIZES = (9, 12, 9)
_PAPER_FRAME = 1500

Stages = list[list[str]]


@dataclass(frozen=True)
class _Study:
    block: int
    source: str
    feed: str
    inner: str
    bridge: str
    bridge_range: str
    workload: Line


_DELAY = _Study(
    10, "936 kbps", "468 kbps", "1.6 Mbps", "351 kbps", "117 to 702", Line(kind="blocks", count=20)
)
_VIDEO = _Study(
    20,
    "1518 kbps",
    "759 kbps",
    "2.6 Mbps",
    "569 kbps",
    "190 to 1138",
    Line(kind="video", duration="40 s", playback_delay="1400 ms"),
)


def cluster_yaml(
    seed: int,
    sizes: Sequence[int] = PAPER_SIZES,
    video: bool = False,
    *,
    width: int = 3,
    sources: int = 3,
) -> str:
    """A scenario with the param `bridge`. A seed gives the same network with and without video."""
    _check(sizes, width, sources)
    study = _VIDEO if video else _DELAY
    draw = random.Random(seed)
    names = [f"s{number + 1}" for number in range(sources)]
    clusters = [_stages(number + 1, size, width) for number, size in enumerate(sizes)]
    links = []
    for index, stages in enumerate(clusters):
        if index % 2 == 0:
            links += [(source, node, study.feed) for node in stages[0] for source in names]
        else:
            links += [(*ends, "$bridge") for ends in _bridges(clusters, index, draw)]
            fed = stages[min(1, len(stages) - 1)]
            links += [(name, fed[i % len(fed)], study.feed) for i, name in enumerate(names)]
        links += [(*ends, study.inner) for ends in _inner_links(stages, draw)]
    # The delay study's packets are 1,500 bytes with their headers.
    payload = _PAPER_FRAME - (0 if video else data_frame_size([study.block] * sources, 0))
    document = {
        "name": "cluster" if video else "cluster-delay",
        "payload": payload,
        "params": Line(bridge=study.bridge),
        "workload": study.workload,
        "sources": {name: Line(block=study.block, rate=study.source) for name in names},
        "nodes": {
            node: Line(wants=draw.choice(names), group=f"cluster{index + 1}")
            for index, stages in enumerate(clusters)
            for stage in stages
            for node in stage
        },
        "link_defaults": Line(loss="5%"),
        "links": [Line({"from": a, "to": b, "rate": rate}) for a, b, rate in links],
    }
    command = f"nc-testbed topo cluster --seed {seed}" + " --video" * video
    if (tuple(sizes), width, sources) != (PAPER_SIZES, 3, 3):
        command += f" --sizes {','.join(map(str, sizes))} --width {width} --sources {sources}"
    comments = [
        "A clustered network, reconstructed from the paper's text.",
        "The generator's details and the sources' rate are ours: the paper gives neither.",
        f"Made by: {command}",
        f"The paper takes bridge from {study.bridge_range} kbps.",
    ]
    return to_yaml(document, comments)


def _check(sizes: Sequence[int], width: int, sources: int) -> None:
    if not sizes or min(sizes) < 1 or sum(sizes) > limits.NODES:
        raise InputError(
            f"sizes: each cluster needs a node, and all together may have {limits.NODES:,}. "
            "Write them like 9,12,9."
        )
    if not 1 <= sources <= MAX_MIXED_SESSIONS:
        raise InputError(f"sources: {sources} is out of range. Give 1 to {MAX_MIXED_SESSIONS}.")
    fed = sum(min(size, width) for size in sizes[::2]) + len(sizes[1::2])
    if width < 1 or fed > MAX_CHILDREN:
        raise InputError(
            f"a stage needs a node, and a source can feed {MAX_CHILDREN}; this would take {fed}. "
            "Use fewer and larger clusters, or another width."
        )


def _stages(cluster: int, size: int, width: int) -> Stages:
    joint = "_" if width > 10 else ""
    names = [f"c{cluster}_{i // width}{joint}{i % width}" for i in range(size)]
    return [names[start : start + width] for start in range(0, size, width)]


def _inner_links(stages: Stages, draw: random.Random) -> list[tuple[str, str]]:
    links = []
    earlier: list[str] = []
    for before, stage in pairwise(stages):
        earlier += before
        for node in stage:
            chances = {parent: draw.random() for parent in before}
            parents = [parent for parent, chance in chances.items() if chance >= PRUNE + SHIFT]
            for parent, chance in chances.items():
                if PRUNE <= chance < PRUNE + SHIFT:
                    others = [each for each in earlier if each != parent and each not in parents]
                    parents += [draw.choice(others)] if others else []
            # The first stage has every source, so one parent is enough to reach any of them.
            links += [(parent, node) for parent in parents or [draw.choice(before)]]
    return links


def _bridges(clusters: list[Stages], index: int, draw: random.Random) -> list[tuple[str, str]]:
    """One into each node of the first stage: from the left cluster, and then from the right."""
    first = clusters[index][0]
    beside = [stages[-1] for stages in clusters[index - 1 : index + 2 : 2]]
    unused = [draw.sample(stage, len(stage)) for stage in beside]
    bridges = []
    for position, node in enumerate(first):
        side = position * len(beside) // len(first)
        bridges.append((unused[side][position % len(unused[side])], node))
    return bridges
