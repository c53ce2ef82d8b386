"""Records that nodes pass on until all who need them have the newest version, as in OSPF.

A change goes everywhere. What nodes know at the start is most of the bytes, and only sources need
it. So each source sends a *call*, and the answers go back the way that it came.

Each link carries one batch at a time, which the control channel repeats until it has arrived.
"""

import struct
import zlib
from collections.abc import Collection, Iterator
from typing import NamedTuple

from node_agent.protocol.frames import FrameError, Gossip, stamp_of
from node_agent.protocol.sizes import ROOM

CALL, NODE, ARC, TABLE = range(4)
"""The sorts of record."""
MOST_OVERTAKING = 4
"""So many batches with changes may replace one that is on its way. Each repeats its records."""

_HEAD, _RECORD, _CHECK = struct.Struct("!IIB"), struct.Struct("!BHBIH"), struct.Struct("!I")
EVERYWHERE = 255
"""In place of the source that a record is for."""
LONGEST_BODY = ROOM - _RECORD.size

Key = tuple[int, int, int]


class StateRecord(NamedTuple):
    """`subject` is the number of what it is about, and it goes `towards` a source."""

    sort: int
    subject: int
    towards: int
    version: int
    body: bytes

    @property
    def key(self) -> Key:
        return self.sort, self.subject, self.towards


class RecordBatch(NamedTuple):
    """`life` is when its sender started. `your_first` is the first life that it knew of the
    receiver, or 0.
    """

    life: int
    your_first: int
    records: list[StateRecord]


def pack_batch(batch: RecordBatch, count: int) -> bytes:
    """`count` tells a batch from an equal one before it."""
    parts = [_HEAD.pack(batch.life, batch.your_first, count % 256)]
    for each in batch.records:
        parts += [_RECORD.pack(*each.key, each.version, len(each.body)), each.body]
    body = b"".join(parts)
    return body + _CHECK.pack(zlib.crc32(body))


def unpack_batch(body: bytes) -> RecordBatch:
    """Raises FrameError. A damaged record would be believed everywhere, so there is a check."""
    end = len(body) - _CHECK.size
    if end < _HEAD.size or _CHECK.pack(zlib.crc32(body[:end])) != body[end:]:
        raise FrameError("malformed")
    life, your_first, _ = _HEAD.unpack_from(body)
    at, records = _HEAD.size, []
    while at + _RECORD.size <= end:
        sort, subject, towards, version, size = _RECORD.unpack_from(body, at)
        at += _RECORD.size + size
        records.append(StateRecord(sort, subject, towards, version, body[at - size : at]))
    if at != end:
        raise FrameError("malformed")
    return RecordBatch(life, your_first, records)


class _Peer:
    def __init__(self) -> None:
        self.life = self.first_life = self.count = 0
        self.has: dict[Key, int] = {}
        self.owed: dict[Key, None] = {}
        self.flying: list[StateRecord] | None = None
        self.urgent, self.overtaken = True, 0
        """Whether a batch has to leave without waiting for the one before, and how many have."""


class Spreader:
    def __init__(self, ports: list[int], now: float) -> None:
        """`ports` are those over which batches can go both ways."""
        self.records: dict[Key, StateRecord] = {}
        self.has_restarted = False
        """Whether a neighbour knew this node in an earlier life."""
        self._life = stamp_of(now) + 1
        self._peers = {port: _Peer() for port in ports}
        self._upstream: dict[int, int] = {}
        """The port by which each source's newest call came first."""
        self._ready = set(ports)
        self._issued: dict[tuple[int, int], int] = {}

    def issue(self, sort: int, subject: int, towards: int, body: bytes, now: float) -> StateRecord:
        """Versions follow the clock, so that they also rise across a restart."""
        version = max(stamp_of(now), self._issued.get((sort, subject), 0)) + 1
        self._issued[sort, subject] = version
        self.take(new := StateRecord(sort, subject, towards, version, body))
        return new

    def take(self, new: StateRecord) -> None:
        self.records[new.key] = new
        for port in self._peers:
            self._owe(port, new)

    def receive(self, port: int, batch: RecordBatch) -> Iterator[StateRecord]:
        """The records that are new."""
        if (peer := self._peers.get(port)) is None:
            return
        self.has_restarted |= batch.your_first not in (0, self._life)
        if batch.life != peer.life:
            peer.life, peer.first_life = batch.life, peer.first_life or batch.life
            if peer.life != peer.first_life:
                peer.has, peer.flying, peer.urgent = {}, None, True
                self._ready.add(port)
                for each in self.records.values():
                    self._owe(port, each)
        for each in batch.records:
            peer.has[each.key] = max(each.version, peer.has.get(each.key, 0))
            if each.key not in self.records or self.records[each.key].version < each.version:
                self.take(each)
                if each.sort == CALL:
                    self._upstream[each.subject] = port
                yield each

    def delivered(self, port: int) -> bool:
        """The neighbour has the last batch. Says whether that is news."""
        if (peer := self._peers.get(port)) is None or peer.flying is None:
            return False
        for each in peer.flying:
            peer.has[each.key] = max(each.version, peer.has.get(each.key, 0))
        peer.flying = None
        self._ready.add(port)
        return True

    def waiting(self) -> list[int]:
        """The ports on which a batch has yet to arrive."""
        return [port for port, peer in self._peers.items() if peer.flying is not None]

    def take_batches(self, silent: Collection[int] = ()) -> dict[int, Gossip]:
        """No acknowledgement is waited for on the `silent` ports."""
        batches = {}
        for port in sorted(self._ready.union(silent) & self._peers.keys()):
            peer = self._peers[port]
            may_overtake = peer.overtaken < MOST_OVERTAKING or port in silent
            if (peer.flying is None and port in self._ready) or (peer.urgent and may_overtake):
                peer.overtaken = 0 if peer.flying is None else peer.overtaken + 1
                records = self._fill(peer)
                if records or peer.urgent:
                    peer.flying, peer.urgent, peer.count = records, False, peer.count + 1
                    batch = RecordBatch(self._life, peer.first_life, records)
                    batches[port] = Gossip(pack_batch(batch, peer.count))
        self._ready.clear()
        return batches

    def _fill(self, peer: _Peer) -> list[StateRecord]:
        """Changes go first, and of those the small ones that tell of links."""
        owed = [self.records[k] for k in peer.owed if peer.has.get(k, 0) < self.records[k].version]
        peer.owed = {each.key: None for each in owed}
        records, size = [], 0
        for each in sorted(owed, key=lambda each: (each.towards != EVERYWHERE, each.sort == TABLE)):
            if (size := size + _RECORD.size + len(each.body)) > ROOM:
                break
            records.append(each)
        return records

    def _owe(self, port: int, new: StateRecord) -> None:
        peer, is_change = self._peers[port], new.towards == EVERYWHERE
        is_for_it = is_change or self._upstream.get(new.towards) == port
        if is_for_it and peer.has.get(new.key, 0) < new.version:
            peer.owed[new.key] = None
            peer.urgent |= is_change
            self._ready.add(port)
