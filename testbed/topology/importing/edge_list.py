"""Edge lists in CSV: two ends a row and, under a header, a rate, a delay and a loss."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from testbed.errors import InputError
from testbed.scenario.parsing.faults import Faults, quote, some
from testbed.scenario.parsing.tables import CsvTable, Row, parse_table, split_heading
from testbed.scenario.parsing.text import Text
from testbed.scenario.parsing.units import parse_loss, parse_rate, parse_time, split_quantity
from testbed.topology.importing.topology import (
    DELAY_NAMES,
    LOSS_NAMES,
    RATE_NAMES,
    Site,
    Span,
    Topology,
)

_END_NAMES = (
    ("from", "to"),
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("parent", "child"),
    ("from_node", "to_node"),
    ("node1", "node2"),
    ("node_1", "node_2"),
    ("node_a", "node_b"),
)
_HEADER_CURE = "Start the file with a header like: from,to,rate (Mbps)"


def read_speed(text: str, unit: str = "", mark: str | None = None) -> tuple[float, bool]:
    """The speed, and whether it has a unit."""
    amount, own_unit = split_quantity(text, "10 Gbps", mark)
    if not own_unit and not unit and amount >= 0:
        return float(amount), False
    rate = parse_rate(text, unit, mark)
    if rate.in_frames:
        raise ValueError("packets/s depend on a scenario's frames. Give the speed in bits.")
    return rate.amount, True


def _is_header(cells: list[str]) -> bool:
    names = {split_heading(cell)[0] for cell in cells}
    return any(names.issuperset(pair) for pair in _END_NAMES)


def read_edge_list(text: Text, origin: str) -> Topology:
    table = parse_table(text.content, origin, _is_header)
    notes = []
    if table.header:
        pairs = ((table.column(a), table.column(b)) for a, b in _END_NAMES)
        ends = next((a, b) for a, b in pairs if a is not None and b is not None)
        rate, delay, loss = (
            table.column(*names) for names in (RATE_NAMES, DELAY_NAMES, LOSS_NAMES)
        )
        for column, parse in ((rate, read_speed), (delay, parse_time), (loss, parse_loss)):
            table.check_unit(column, parse)
        used = {*ends, rate, delay, loss}
        if unused := [cell for i, cell in enumerate(table.header.cells) if cell and i not in used]:
            notes.append(f"These columns were not used: {some(unused)}.")
    else:
        ends, rate, delay, loss = (0, 1), 2, None, None
        _check_bare_rows(table)
        notes.append("There is no header: each row was read as two ends and, if given, a speed.")
    faults = Faults()
    spans = []
    for row in table.rows:
        if not (row.cells[ends[0]] and row.cells[ends[1]]):
            faults.add(row.place, "an end of this link is missing. Name both, or remove the row.")
        speed, has_unit = _cell(table, row, rate, read_speed, faults) or (None, False)
        if speed == 0:
            faults.add(row.place, "the speed is zero. Remove the row, or empty the cell.")
        spans.append(
            Span(
                (" ".join(row.cells[ends[0]].split()), " ".join(row.cells[ends[1]].split())),
                speed,
                has_unit,
                delay=_cell(table, row, delay, parse_time, faults),
                loss=_cell(table, row, loss, parse_loss, faults),
            )
        )
    faults.raise_any()
    sites = {end: Site(end) for span in spans for end in span.ends}
    return Topology(sites, spans, None, notes + _look_alikes(sites))


def _look_alikes(names: Iterable[str]) -> list[str]:
    """A slip in a name makes a new node, which nothing else would show."""
    spellings = defaultdict(list)
    for name in names:
        spellings[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    alike = [" and ".join(map(quote, each)) for each in spellings.values() if len(each) > 1]
    if not alike:
        return []
    return [f"Check these names, which were taken for different nodes: {some(alike)}."]


def _check_bare_rows(table: CsvTable) -> None:
    for row in table.rows:
        speedless = len(row.cells) == 3 and not re.match(r"[0-9.]", row.cells[2])
        if len(row.cells) not in (2, 3) or speedless:
            raise InputError(f"{row.place}: this row is not two ends and a speed. {_HEADER_CURE}")


def _cell(
    table: CsvTable,
    row: Row,
    column: int | None,
    parse: Callable[[str, str, str | None], Any],
    faults: Faults,
) -> Any:
    if column is None or column >= len(row.cells) or not row.cells[column]:
        return None
    try:
        return parse(row.cells[column], table.unit(column), table.decimal_mark(column))
    except ValueError as error:
        faults.add(row.place, str(error))
        return None
