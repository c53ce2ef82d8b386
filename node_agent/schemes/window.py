"""`window`: systematic sliding-window coding on each link, and mixing where it was negotiated."""

from node_agent.schemes.base import Forwarder
from node_agent.schemes.stream import StreamForwarder
from node_agent.schemes.stream.rates import StreamRates
from node_agent.schemes.stream.sending import Repairs


class WindowForwarder(StreamForwarder):
    mixing = True
    hop_sender = Repairs


class Window(StreamRates):
    live_forwarder: type[Forwarder] | None = WindowForwarder
