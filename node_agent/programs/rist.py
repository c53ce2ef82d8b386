"""Reliable Internet Stream Transport, by librist's programs, in its main profile."""

import math

from node_agent.programs import Leg, Program

_QUIET = ("-S", "0", "-v", "3")
"""No statistics are printed, and no messages but errors."""


class Rist(Program):
    commands = ("ristsender", "ristreceiver")
    how_to_get = "Install it with `sudo apt install rist-tools`"
    largest = 9900
    margin = 0.012

    def sender(self, leg: Leg) -> list[str]:
        inlet, url = f"udp://@127.0.0.1:{leg.inlet}", f"rist://{_place(leg)}"
        return ["ristsender", *_QUIET, "--inputurl", inlet, "--outputurl", url]

    def receiver(self, leg: Leg) -> list[str]:
        url, outlet = f"rist://@{_place(leg)}", f"udp://127.0.0.1:{leg.outlet}"
        return ["ristreceiver", *_QUIET, "--inputurl", url, "--outputurl", outlet]


def _place(leg: Leg) -> str:
    settings: dict[str, object] = {
        "buffer": max(1, int(1000 * leg.latency)),
        "rtt-min": max(1, int(1000 * (leg.round_trip - 2 * leg.jitter))),
        "rtt-max": math.ceil(1000 * (leg.round_trip + 2 * leg.jitter)) + 5,
        "reorder-buffer": max(1, math.ceil(2000 * leg.jitter)),
    }
    return f"{leg.address}:{leg.port}?{leg.query(settings)}"
