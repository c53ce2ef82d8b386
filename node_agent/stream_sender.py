"""The data frames of one output link, under a scheme that sends live datagrams one by one."""

from node_agent.packet_maker import Made
from node_agent.protocol.sizes import STREAM
from node_agent.schemes.stream import StreamForwarder
from node_agent.sender import Sender


class StreamSender(Sender):
    @property
    def _stream(self) -> StreamForwarder:
        assert isinstance(self._forwarder, StreamForwarder)
        return self._forwarder

    def _first_slot(self) -> float:
        return 0.0

    def _make(self, now: float) -> Made | None:
        if (frame := self._stream.next_frame(self._port, now)) is None:
            return None
        return Made(frame.last, frame.sessions, frame.packet, frame.covers, STREAM)

    def _fits(self, made: Made, now: float) -> bool:
        """A stream has no frames to send early, so a probe delays it. A link gets one only if it
        is too slow for its datagrams, or has been faster before.
        """
        block = 2 * self._prober.length
        waiting = block * self._stream.is_overloaded(self._port, now)
        return self._prober.fits(made.generation, False, waiting, block, now)
