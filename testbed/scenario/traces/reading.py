"""Capacity traces, in Mahimahi's format or as CSV of time and rate, in steps of 100 ms or more."""

import re
from bisect import bisect_right
from itertools import accumulate, pairwise
from pathlib import Path

from testbed.errors import InputError
from testbed.scenario import limits
from testbed.scenario.model import Trace
from testbed.scenario.parsing.faults import Faults, Place, quote
from testbed.scenario.parsing.tables import CsvTable, Row, parse_table, split_heading
from testbed.scenario.parsing.text import read_text
from testbed.scenario.parsing.units import parse_rate, parse_time, show_rate, show_time

FINEST_STEP = 0.1
"""Finer steps are averaged, since each one costs an emulation a run of tc."""
OUTAGE = 1.0
"""A shorter gap in a Mahimahi trace is the space between the packets of a slow link."""
_MAHIMAHI_PACKET_BITS = 1500 * 8
_TIME_NAMES = ("time", "t", "at", "timestamp", "seconds", "elapsed")
_RATE_NAMES = ("rate", "capacity", "bandwidth", "throughput", "bitrate", "bw", "speed")
_HEADER_CURE = "Start the file with a header like: time (s),rate (kbps)"


def read_trace(path: Path, frame_size: int, notes: Faults) -> Trace:
    return parse_trace(
        read_text(path, limits.DATA_FILE_BYTES).content, str(path), frame_size, notes
    )


def parse_trace(text: str, origin: str, frame_size: int, notes: Faults) -> Trace:
    lines = [line for line in text[:4000].split("\n") if re.match(r'\s*"?[0-9]', line)]
    if not lines and not re.search(r"(?m)^[,;\t ]*\"?[0-9]", text):
        raise InputError(f"{origin}: holds no rows of numbers. Give a Mahimahi or CSV trace.")
    if 2 * sum(bool(re.fullmatch(r"\s*[0-9]+\s*", line)) for line in lines) > len(lines):
        trace = _from_mahimahi(text, origin)
    else:
        trace = _from_table(parse_table(text, origin, _is_header), frame_size, notes)
    if not any(rate for _, rate in trace.steps):
        raise InputError(f"{origin}: the rate is zero throughout. Check the file and its units.")
    if (peak := max(rate for _, rate in trace.steps)) > limits.MAX_RATE:
        raise InputError(
            f"{origin}: the rate reaches {show_rate(peak)}, and the limit is "
            f"{show_rate(limits.MAX_RATE)}. Check the units."
        )
    return trace


def _bin_count(period: float, origin: str) -> int:
    count = max(1, int(period / FINEST_STEP + 1e-6))
    if count > limits.TRACE_STEPS:
        raise InputError(
            f"{origin}: its {show_time(period)} make {count:,} steps, and the limit is "
            f"{limits.TRACE_STEPS:,}. Check that times start near 0, or shorten it."
        )
    return count


def _usable(rate: float) -> float:
    return rate if rate >= limits.MIN_RATE else 0.0


def _even_steps(rates: list[float], period: float) -> Trace:
    width = period / len(rates)
    return Trace(tuple((round(i * width, 6), _usable(round(r, 0))) for i, r in enumerate(rates)))


def _from_mahimahi(text: str, origin: str) -> Trace:
    """Each line is a millisecond at which 1,500 bytes may pass. The last one ends the loop."""
    stamps = _stamps(text, origin)
    if not (last := stamps[-1]):
        raise InputError(f"{origin}: the trace ends at 0 ms. It must last at least 1 ms.")
    bins = _bin_count(last / 1000, origin)
    passed = [0] + [bisect_right(stamps, last * (i + 1) // bins) for i in range(bins)]
    width = last / 1000 / bins
    rates: list[float] = []
    empty = 0
    for before, after in pairwise(passed):
        if before == after:
            empty += 1
            continue
        if empty * width >= OUTAGE - 1e-9:
            rates, empty = rates + [0.0] * empty, 0
        rates += [(after - before) * _MAHIMAHI_PACKET_BITS / width / (empty + 1)] * (empty + 1)
        empty = 0
    return _even_steps(rates, last / 1000)


def _stamps(text: str, origin: str) -> list[int]:
    faults = Faults()
    stamps: list[int] = []
    for number, line in enumerate(text.split("\n"), 1):
        word = line.partition("#")[0].strip()
        if word.isdecimal() and len(word) < 16:
            if stamps and int(word) < stamps[-1]:
                message = f"{word} comes after {stamps[-1]}. Put Mahimahi's times in order."
                faults.add(Place(origin, number), f"{message} A list of rates needs a time column.")
            stamps.append(int(word))
        elif word:
            message = f"{quote(word)} is not a whole number of milliseconds, as Mahimahi needs."
            faults.add(Place(origin, number), f"{message} Mend it, or put # before it.")
    faults.raise_any()
    return stamps


def _is_header(cells: list[str]) -> bool:
    names = {split_heading(cell)[0] for cell in cells}
    return bool(names.intersection(_TIME_NAMES) and names.intersection(_RATE_NAMES))


def _from_table(table: CsvTable, frame_size: int, notes: Faults) -> Trace:
    if not table.rows:
        assert table.header
        raise InputError(f"{table.header.place}: no rows follow the header. Add some.")
    first = table.rows[0]
    if not table.header and not all(re.match(r"0$|[0-9.,].*[^0-9]$", c) for c in first.cells):
        raise InputError(f"{first.place}: the columns and units are not named. {_HEADER_CURE}")
    faults = Faults()
    columns = (table.column(*_TIME_NAMES), table.column(*_RATE_NAMES)) if table.header else (0, 1)
    table.check_unit(columns[0], parse_time)
    table.check_unit(columns[1], parse_rate)
    steps: list[tuple[float, float]] = []
    for row in table.rows:
        try:
            time, rate = _step(table, row, columns, frame_size)
        except ValueError as error:
            if "has no unit" in str(error):
                raise InputError(
                    f"{row.place}: {error} Or name the unit once. {_HEADER_CURE}"
                ) from None
            faults.add(row.place, str(error))
            continue
        if steps and time <= steps[-1][0]:
            faults.add(row.place, "this time is not after the one above. Put the rows in order.")
        steps.append((time, _usable(rate)))
    faults.raise_any()
    if start := steps[0][0]:
        notes.warn(first.place, f"the first row is at {show_time(start)}, which is taken as 0 s.")
    trace = Trace(tuple((round(time - start, 6), rate) for time, rate in steps))
    if all(b[0] - a[0] > FINEST_STEP - 2e-6 for a, b in pairwise(trace.steps)):
        return trace
    return _averaged(trace, first.place.origin)


def _step(
    table: CsvTable, row: Row, columns: tuple[int | None, int | None], frame_size: int
) -> tuple[float, float]:
    if not table.header and len(row.cells) != 2:
        raise ValueError(f"a time and a rate are needed. {_HEADER_CURE}")
    time, rate = (
        (row.cells[c or 0], table.unit(c or 0), table.decimal_mark(c or 0)) for c in columns
    )
    if not time[0] or not rate[0]:
        raise ValueError("a cell is empty. Give a time and a rate, or remove the row.")
    return parse_time(*time), parse_rate(*rate).bits(frame_size)


def _averaged(trace: Trace, origin: str) -> Trace:
    """Even steps that carry the same number of bits."""
    period = max(trace.period, 1e-6)
    times = [time for time, _ in trace.steps] + [period]
    rates = [rate for _, rate in trace.steps]
    sent = [0.0, *accumulate((b - a) * r for (a, b), r in zip(pairwise(times), rates, strict=True))]

    def bits_until(time: float) -> float:
        index = min(bisect_right(times, time), len(rates)) - 1
        return sent[index] + (time - times[index]) * rates[index]

    bins = _bin_count(period, origin)
    totals = [bits_until(period * i / bins) for i in range(bins + 1)]
    return _even_steps([(b - a) * bins / period for a, b in pairwise(totals)], period)
