"""`window`: systematic sliding-window coding on each link, and mixing where it was negotiated."""

from typing import ClassVar

from node_agent.schemes.base import Forwarder
from node_agent.schemes.stream import StreamForwarder
from node_agent.schemes.stream.rates import StreamRates
from node_agent.schemes.stream.sending import HopSender, Repairs


class WindowForwarder(StreamForwarder):
    mixing: ClassVar[bool] = True
    hop_sender: ClassVar[type[HopSender]] = Repairs


class Window(StreamRates):
    live_forwarder: ClassVar[type[Forwarder] | None] = WindowForwarder
