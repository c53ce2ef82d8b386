"""YAML as a tree of text that remembers its lines.

YAML's own typing is left out on purpose: it would turn the nodes `no` and `010` into False and 8.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace

import yaml

from testbed.scenario import limits
from testbed.scenario.parsing.faults import Faults, Place, quote

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_LAYOUT_SPACE = re.compile(r"(?m)(?:^[ \xa0]*|[-:,])\xa0[ \xa0]*")
_STANDARD_TAG = re.compile(r"!|tag:yaml.org,2002:(str|int|float|bool|null|map|seq|merge)")


@dataclass(frozen=True, slots=True)
class Item:
    """A value. In a mapping, `place` is that of its key."""

    value: "str | list[Item] | dict[str, Item]"
    place: Place
    quoted: bool = False
    merged: bool = False
    """It came through `<<`, so the mapping's own keys take precedence."""
    anchored: bool = False
    """It holds an anchor."""

    @property
    def is_null(self) -> bool:
        if not isinstance(self.value, str) or self.quoted:
            return False
        return self.value.lower() in ("", "~", "null")

    def plain(self) -> object:
        if isinstance(self.value, dict):
            return {key: item.plain() for key, item in self.value.items()}
        if isinstance(self.value, list):
            return [item.plain() for item in self.value]
        return self.value


def fold(key: str) -> str:
    """A key as the schema spells it."""
    return re.sub(r"[-\s]+", "_", key.strip().lower())


def normal_name(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def read_document(text: str, origin: str, faults: Faults, numbered: bool = True) -> Item:
    """Raises at a fault of syntax, since nothing after it can be trusted."""
    text = _UNPRINTABLE.sub(" ", text).encode(errors="replace").decode()
    if "\xa0" in text:
        text = _LAYOUT_SPACE.sub(lambda match: match[0].replace("\xa0", " "), text)
    builder = _Builder(origin, faults, numbered)
    if "\t" in text:
        text = _without_tabs(text, builder)
    try:
        return builder.document(yaml.parse(text, Loader=_Loader))
    except yaml.MarkedYAMLError as error:
        _explain(error, text, builder)
        raise faults.error() from None


def _without_tabs(text: str, builder: "_Builder") -> str:
    """Reports tabs that indent, and widens them so that the rest can be checked as well."""
    lines = text.split("\n")
    for index, line in enumerate(lines):
        content = line.lstrip(" \t")
        indent = line[: len(line) - len(content)]
        if "\t" in indent and content and not content.startswith("#"):
            builder.faults.add(builder.place(index), "a tab indents this line. Use spaces.")
        lines[index] = indent.replace("\t", "  ") + re.sub(r"^-\t", "- ", content)
    return "\n".join(lines)


def _explain(error: yaml.MarkedYAMLError, text: str, builder: "_Builder") -> None:
    problem, context = error.problem or "", error.context or ""
    unclosed = "flow" in context or "quoted" in context or "simple key" in context
    mark = (error.context_mark if unclosed else None) or error.problem_mark
    lines = text.rstrip("\n").split("\n")
    index = min(mark.line if mark else 0, len(lines) - 1)
    if "escape" in problem or "hex" in problem:
        cure = "Write a path with / or in single quotes, where a backslash is itself."
    elif "simple key" in context:
        cure = "Write key: value, with a space after the colon."
    elif unclosed:
        cure = "Check the commas, and close each bracket and quote that opens here."
    else:
        cure = "Check the indentation and the space after each colon; quote text with : or # in it."
    builder.faults.add(
        builder.place(index), f"not valid YAML ({problem}) at {quote(lines[index].strip())}. {cure}"
    )


class _Builder:
    """Aliases share their Item, so that a file of nested aliases is counted, never expanded."""

    def __init__(self, origin: str, faults: Faults, numbered: bool) -> None:
        self.faults = faults
        self._origin = origin
        self._numbered = numbered
        self._anchors: dict[str, tuple[Item, int]] = {}
        self._anchors_seen = 0
        self._values = 0

    def place(self, index: int) -> Place:
        return Place(self._origin, index + 1 if self._numbered else 0)

    def document(self, events: Iterator[yaml.Event]) -> Item:
        found = []
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                found.append(self._item(next(events), events, 0))
        found = [item for item in found if not item.is_null]
        if len(found) > 1:
            self.faults.add(found[1].place, "a second document starts here. Remove the --- line.")
        return found[0] if found else Item("", self.place(0))

    def _stop(self, place: Place, message: str) -> Exception:
        self.faults.add(place, message)
        return self.faults.error()

    def _count(self, values: int, place: Place) -> None:
        self._values += values
        if self._values > limits.VALUES:
            raise self._stop(
                place,
                f"the file holds more than the limit of {limits.VALUES:,} values, with its "
                "aliases expanded. Make it smaller; link_defaults saves repeating settings.",
            )

    def _item(
        self,
        event: yaml.Event,
        events: Iterator[yaml.Event],
        depth: int,
        place: Place | None = None,
    ) -> Item:
        assert isinstance(event, yaml.NodeEvent) and event.start_mark
        place = place or self.place(event.start_mark.line)
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), place)
        if depth > limits.NESTING:
            raise self._stop(place, f"nested more than {limits.NESTING} deep. Check the brackets.")
        if (tag := getattr(event, "tag", None)) and not _STANDARD_TAG.fullmatch(tag):
            self.faults.add(place, f"the tag {quote(tag)} has no meaning here. Remove it.")
        values_before, anchors_before = self._values, self._anchors_seen
        self._count(1, place)
        if isinstance(event, yaml.ScalarEvent):
            item = Item(event.value.strip(), place, quoted=bool(event.style))
        elif isinstance(event, yaml.SequenceStartEvent):
            item = Item([self._item(each, events, depth + 1) for each in _inside(events)], place)
        else:
            item = Item(self._mapping(events, depth + 1), place)
        if event.anchor:
            self._anchors[event.anchor] = item, self._values - values_before
            self._anchors_seen += 1
        return replace(item, anchored=True) if self._anchors_seen > anchors_before else item

    def _alias(self, anchor: str, place: Place) -> Item:
        if anchor not in self._anchors:
            raise self._stop(place, f"*{anchor} refers to nothing. Define &{anchor} above it.")
        item, values = self._anchors[anchor]
        self._count(values, place)
        return replace(item, place=place)

    def _mapping(self, events: Iterator[yaml.Event], depth: int) -> dict[str, Item]:
        own: dict[str, Item] = {}
        merged: dict[str, Item] = {}
        for event in _inside(events):
            key = self._item(event, events, depth)
            item = self._item(next(events), events, depth, key.place)
            if not isinstance(key.value, str):
                self.faults.add(key.place, "a key must be plain text. Check the brackets.")
            elif key.value == "<<" and not key.quoted:
                merged = self._merged(item) | merged
            elif (name := normal_name(key.value)) in own:
                self.faults.add(key.place, repeated_key(name, own[name]))
            else:
                own[name] = item
        return {key: item for key, item in merged.items() if key not in own} | own

    def _merged(self, item: Item) -> dict[str, Item]:
        merged: dict[str, Item] = {}
        for part in reversed(item.value) if isinstance(item.value, list) else [item]:
            if isinstance(part.value, dict):
                merged |= {key: replace(each, merged=True) for key, each in part.value.items()}
            else:
                self.faults.add(item.place, "<< takes a mapping. Write it like <<: *name.")
        return merged


def repeated_key(key: str, first: Item) -> str:
    where = f" (first on line {first.place.line})" if first.place.line else ""
    return f"the key {quote(key)} is repeated{where}. Keep one of them."


def _inside(events: Iterator[yaml.Event]) -> Iterator[yaml.Event]:
    while not isinstance(event := next(events), yaml.CollectionEndEvent):
        yield event
