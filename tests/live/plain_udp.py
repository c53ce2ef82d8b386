"""A rival of one's own: UDP as it is, with no repair at all."""

import sys

from node_agent.programs import Program

RELAY = """
import socket, sys
udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
udp.bind(("", int(sys.argv[1])))
while True:
    udp.sendto(udp.recv(65535), (sys.argv[2], int(sys.argv[3])))
"""


class PlainUdp(Program):
    commands = (sys.executable,)

    def sender(self, leg):
        return [sys.executable, "-c", RELAY, str(leg.inlet), leg.address, str(leg.port)]

    def receiver(self, leg):
        return [sys.executable, "-c", RELAY, str(leg.port), "127.0.0.1", str(leg.outlet)]
