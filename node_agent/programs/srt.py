"""Haivision's Secure Reliable Transport, by its program srt-live-transmit."""

import math

from node_agent.programs import Leg, Program


class Srt(Program):
    commands = ("srt-live-transmit",)
    how_to_get = "Install it with `sudo apt install srt-tools`"
    largest = 1456
    margin = 0.015
    """It looks at its UDP input only every 10 ms."""

    def settings(self, leg: Leg) -> dict[str, object]:
        return {
            "latency": max(1, int(1000 * leg.latency)),
            # Parity packets are always of this size.
            "payloadsize": leg.largest,
            # So many may overtake a packet before it is asked for again.
            "lossmaxttl": math.ceil(2 * leg.jitter * leg.datagrams_per_second),
        }

    def sender(self, leg: Leg) -> list[str]:
        return [*self._start(leg), f"udp://127.0.0.1:{leg.inlet}", self._url(leg, "caller")]

    def receiver(self, leg: Leg) -> list[str]:
        return [*self._start(leg), self._url(leg, "listener"), f"udp://127.0.0.1:{leg.outlet}"]

    def _start(self, leg: Leg) -> list[str]:
        return [self.commands[0], "-loglevel:error", f"-chunk:{leg.largest}"]

    def _url(self, leg: Leg, mode: str) -> str:
        return f"srt://{leg.address}:{leg.port}?mode={mode}&{leg.query(self.settings(leg))}"


class SrtWithFec(Srt):
    """A parity packet follows every three. Given time, a loss is also asked for at once."""

    largest = 1452

    def settings(self, leg: Leg) -> dict[str, object]:
        asking = "always" if leg.latency > leg.round_trip else "never"
        return super().settings(leg) | {"packetfilter": f"fec,cols:3,rows:1,arq:{asking}"}
