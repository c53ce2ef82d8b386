"""A graph as its file has it, before anything is assumed."""

from dataclasses import dataclass, field

RATE_NAMES = ("linkspeedraw", "rate", "capacity", "bandwidth", "speed", "bw", "bitrate")
DELAY_NAMES = ("delay", "latency")
LOSS_NAMES = ("loss", "loss_rate", "packet_loss")
DISTANCE_NAMES = ("dist", "distance")
NOT_DEGREES = "The coordinates are places in a picture and not degrees, so they were left out."


class UnknownFormat(Exception):
    """No reader takes the file. The message is a sentence on what was seen in it."""


def on_the_globe(latitude: float, longitude: float) -> bool:
    return abs(latitude) <= 90 and abs(longitude) <= 360


@dataclass(frozen=True)
class Site:
    """`position` is latitude and longitude, in degrees."""

    label: str
    position: tuple[float, float] | None = None


@dataclass(frozen=True)
class Span:
    """One edge. `speed` is in bits/s if `speed_has_unit`, and else only relative to the others."""

    ends: tuple[str, str]
    speed: float | None = None
    speed_has_unit: bool = False
    delay: float | None = None
    loss: float | None = None
    kilometres: float | None = None


@dataclass
class Topology:
    """`sites` are by the file's own ids. `directed` is None if the file does not say."""

    sites: dict[str, Site]
    spans: list[Span]
    directed: bool | None
    notes: list[str] = field(default_factory=list)
