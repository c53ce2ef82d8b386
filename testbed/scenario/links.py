"""Joins a link's own settings, the defaults and its trace into the channels of both directions."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.scenario import limits
from testbed.scenario.model import Channel, Link, Trace
from testbed.scenario.overrides import is_override
from testbed.scenario.parsing.faults import Faults, Place
from testbed.scenario.parsing.units import Rate, show_rate, show_time
from testbed.scenario.schema import BothWaysSection, ChannelSection, LinkSection, ScenarioFile

CHANNEL_KEYS = ("rate", "loss", "burst", "delay", "jitter", "queue")
BOTH_WAYS = ("loss", "burst", "delay", "jitter")


def locate(written: str, place: Place, folder: Path) -> Path:
    """A path that a scenario names. One that was typed after --set starts where the user is."""
    folders = [Path.cwd(), folder] if is_override(place) else [folder]
    spellings = [written, written.replace("\\", "/")]
    if written.startswith("~/"):
        spellings = [os.path.expanduser(written)]  # noqa: PTH111 - Path's raises with no home
    # The locale may lack a letter of a name that is stored in UTF-8.
    spellings += [os.fsdecode(each.encode("utf-8", "surrogateescape")) for each in spellings]
    candidates = [(base / spelling).absolute() for base in folders for spelling in spellings]
    return next((path.resolve() for path in candidates if is_file(path)), candidates[0])


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def check_channel(channel: Channel, place: Place, faults: Faults, way: str = "") -> None:
    """Settings that are each in range and still cannot hold together."""
    if channel.jitter > channel.delay:
        faults.add(
            place,
            f"a {way}jitter of {show_time(channel.jitter)} exceeds the delay of "
            f"{show_time(channel.delay)}, so frames would arrive before they were sent. "
            "Lower the jitter or raise the delay.",
        )
    shortest = channel.loss / (1 - channel.loss)
    if channel.burst is not None and channel.burst < shortest - 1e-9:
        faults.add(
            place,
            f"runs of {channel.burst:g} cannot add up to a {way}loss of {channel.loss:.4g}. "
            f"Give a burst above {shortest:.4g}.",
        )


class LinkReader:
    def __init__(self, file: ScenarioFile, frame_size: int, folder: Path, faults: Faults) -> None:
        self._defaults = file.link_defaults
        self._defaults_refused = file.refused("link_defaults")
        self._frame_size = frame_size
        rates = [each.rate.bits(frame_size) for each in (file.sources or {}).values() if each.rate]
        self._fastest_source = max(rates, default=limits.MIN_RATE)
        self._folder = folder
        self._faults = faults
        self._traces: dict[str, Trace | None] = {}
        self.beyond_emulation = Faults()

    def bits(self, rate: Rate, place: Place) -> float:
        bits = rate.bits(self._frame_size)
        if not limits.MIN_RATE <= bits <= limits.MAX_RATE:
            span = f"{show_rate(limits.MIN_RATE)} to {show_rate(limits.MAX_RATE)}"
            stop = "; to stop a link, use an event with state: down" if bits == 0 else ""
            self._faults.add(place, f"rate: {show_rate(bits)} is out of range. Give {span}{stop}.")
        return bits

    def settings(self, section: ChannelSection | None) -> dict[str, Any]:
        """The fields of a Channel that a section sets. A null sets the Channel's default."""
        found = {}
        for key in CHANNEL_KEYS:
            if section and section.gives(key) and not section.refused(key):
                value = getattr(section, key)
                if isinstance(value, Rate):
                    value = self.bits(value, section.place(key))
                found[key] = getattr(Channel(), key) if value is None else value
        return found

    def reverse_settings(self, section: LinkSection) -> dict[str, Any]:
        """What `reverse:` says for this link, in its own entry or in the defaults."""
        default = self._defaults.reverse if self._defaults else None
        return self.settings(default) | self.settings(section.reverse)

    def link(self, section: LinkSection) -> Link:
        own = self.settings(section)
        forward = self.settings(self._defaults) | own
        holder = section if section.gives("trace") or "rate" in own else self._defaults
        trace = (
            self._trace(holder.trace, holder.place("trace")) if holder and holder.trace else None
        )
        if trace and own.get("rate") is None:
            # Nothing at the start may depend on a later step, even if the first is an outage.
            forward["rate"] = trace.steps[0][1] or self._fastest_source
        if forward.get("rate") is None and not (holder and holder.trace):
            self._report_no_rate(section)
        decider = section if section.gives("serialisation") else self._defaults
        forward["serialisation"] = bool(decider and decider.serialisation)
        shared = {key: forward[key] for key in (*BOTH_WAYS, "serialisation") if key in forward}
        reverse = Channel(**shared | self.reverse_settings(section))
        link = Link(section.parent, section.child, Channel(**forward), reverse, trace)
        if self.is_sound(section):
            self.check(link, section)
        self.check_emulable(link, section.place())
        return link

    def check_emulable(self, link: Link, place: Place) -> None:
        """Note in `beyond_emulation` what the kernel would quietly turn into another link."""
        cure = "or use simulate, which has no such limit."
        rates = [link.forward.rate, link.reverse.rate]
        rates += [rate for _, rate in link.trace.steps] if link.trace else []
        least = 8 * self._frame_size / limits.EMULATED_FRAME_TIME
        if (slowest := min(filter(None, rates), default=least)) < least:
            self.beyond_emulation.add(
                place,
                f"at {show_rate(slowest)} one frame takes {8 * self._frame_size / slowest:.0f} s, "
                f"and Linux can shape no more than {limits.EMULATED_FRAME_TIME} s. Raise the rate "
                f"to {show_rate(math.ceil(least))}, lower the payload, {cure}",
            )
        if (jitter := max(link.forward.jitter, link.reverse.jitter)) > limits.EMULATED_JITTER:
            self.beyond_emulation.add(
                place,
                f"a jitter of {show_time(jitter)} is more than the "
                f"{show_time(limits.EMULATED_JITTER)} that netem can make. Lower it, {cure}",
            )

    def is_sound(self, section: BothWaysSection) -> bool:
        """Whether every value that goes into this entry's channels was accepted."""
        parts = [section, section.reverse, self._defaults]
        parts.append(self._defaults.reverse if self._defaults else None)
        return not any(part and part.refused(*BOTH_WAYS) for part in parts)

    def check(self, link: Link, section: BothWaysSection) -> None:
        check_channel(link.forward, section.place(), self._faults)
        if replace(link.reverse, rate=link.forward.rate, queue=link.forward.queue) != link.forward:
            check_channel(link.reverse, section.place(), self._faults, "reverse ")

    def check_defaults_apply(self, sections: list[LinkSection]) -> None:
        """A sweep over a default that no link takes would give a flat line with no complaint."""
        levels: list[tuple[ChannelSection | None, list[Any]]] = [(self._defaults, sections)]
        if self._defaults:
            levels.append((self._defaults.reverse, [section.reverse for section in sections]))
        for defaults, entries in levels:
            for key in (*CHANNEL_KEYS, "trace", "serialisation"):
                if not (defaults and defaults.gives(key) and is_override(defaults.place(key))):
                    continue
                own = ("rate", "trace") if key in ("rate", "trace") else (key,)
                if entries and all(each and any(map(each.gives, own)) for each in entries):
                    path = key if defaults is self._defaults else f"reverse.{key}"
                    self._faults.add(
                        defaults.place(key),
                        f"this changes nothing, since every link overrides the default {key}. "
                        f"Use --set 'links.*.{path}=VALUE'.",
                    )

    def _report_no_rate(self, section: LinkSection) -> None:
        parts = [section, self._defaults]
        if not self._defaults_refused and not any(p and p.refused("rate", "trace") for p in parts):
            message = (
                "this link has no rate. Add one like rate: 607 kbps, here or to link_defaults."
            )
            self._faults.add(section.place(), message)

    def _trace(self, written: str, place: Place) -> Trace | None:
        from testbed.scenario.traces.reading import parse_trace, read_trace

        if written not in self._traces:
            self._traces[written] = None
            notes = Faults()
            try:
                if "\n" in written:
                    trace = parse_trace(written, "inline trace", self._frame_size, notes)
                else:
                    path = locate(written, place, self._folder)
                    trace = read_trace(path, self._frame_size, notes)
                self._traces[written] = trace
            except InputError as error:
                for line in str(error).splitlines():
                    self._faults.add(place, f"trace: {line}")
            for line in notes.warnings:
                self._faults.warn(place, f"trace: {line}")
        return self._traces[written]
