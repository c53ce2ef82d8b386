"""Chains of FFmpeg's filters, with one input and one output."""

from collections.abc import Sequence
from fractions import Fraction

import av
from av.filter import Graph

Filter = tuple[str, str]
"""A filter's name and its arguments."""


def source_of(frame: av.VideoFrame, tick: Fraction = Fraction(1)) -> str:
    """Describes frames like this one, whose times count in `tick` seconds."""
    return (
        f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}:pixel_aspect=1/1:"
        f"time_base={tick}:colorspace={frame.colorspace}:range={frame.color_range}"
    )


def graph_of(source: str, filters: Sequence[Filter]) -> Graph:
    graph = Graph()
    nodes = [graph.add(name, arguments) for name, arguments in [("buffer", source), *filters]]
    graph.link_nodes(*nodes, graph.add("buffersink")).configure()
    return graph
