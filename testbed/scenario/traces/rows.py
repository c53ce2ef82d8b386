"""Turns the rows of a table into steps. A unit that is given nowhere is asked for."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from statistics import fmean, median
from typing import TypeVar

from testbed.errors import InputError
from testbed.scenario.model import TRACE_KEYS, Trace
from testbed.scenario.parsing.faults import Faults, quote
from testbed.scenario.parsing.tables import CsvTable
from testbed.scenario.parsing.units import parse_time, show_time
from testbed.scenario.traces import clock, columns
from testbed.scenario.traces.json_steps import is_sabre
from testbed.scenario.traces.recipe import Recipe
from testbed.scenario.traces.steps import lasting
from testbed.scenario.traces.values import is_amount, is_missing, likely_unit, parse_value

_LONGEST_BARE_STEP = 10.0
"""Times with no unit that lie this far apart may well be milliseconds."""
_Value = TypeVar("_Value")


class RowReader:
    def __init__(self, table: CsvTable, recipe: Recipe, frame_size: int, notes: Faults) -> None:
        self._table, self._recipe, self._notes = table, recipe, notes
        self._parse = partial(parse_value, recipe.quantity, frame_size=frame_size)
        self._first = table.rows[0].place
        self._column = columns.value_column(table, recipe)
        self._described = bool(recipe.column or recipe.unit)
        """Whether the scenario describes the file. It is then a log, with gaps and repeats."""

    def trace(self) -> Trace:
        self._check_widths()
        recipe, name = self._recipe, columns.heading(self._table, self._column)
        unit = self._unit(self._column, "unit", recipe.unit, lambda u: self._parse("1", u, None))
        trace = self._timed(self._values(unit), is_amount(unit))
        origin = f"column {name}" + (f" in {recipe.unit}" if recipe.unit else "")
        if is_amount(unit):
            if len(trace.steps) == 1:
                raise InputError(f"{self._first}: one row of bytes gives no rate. Add more.")
            trace = lasting(
                (time, bits / time)
                for time, (_, bits) in zip(trace.durations, trace.steps, strict=True)
            )
        if recipe.quantity == "delay" and name == "latency_ms" and is_sabre(self._table):
            # Sabre waits this long from a request to its first bit, which is a round trip.
            trace = replace(trace, steps=tuple((at, value / 2) for at, value in trace.steps))
            origin = f"half of {origin}"
        self._warn_of_names(name)
        return replace(trace, origin=origin)

    def _check_widths(self) -> None:
        width = len(self._table.rows[0].cells)
        for row in self._table.rows:
            if len(row.cells) != width:
                raise InputError(
                    f"{row.place}: this row has {len(row.cells)} cells, and the first has "
                    f"{width}. Mend it, or put # before it."
                )

    def _unit(self, column: int, key: str, stated: str | None, one: Callable[[str], float]) -> str:
        """`one` gives the worth of a unit."""
        own = self._table.unit(column)
        place = self._table.header.place if self._table.header else self._first
        try:
            worth = one(stated or own) if stated or own else None
        except ValueError as error:
            raise InputError(f"{key}: {error}" if stated else f"{place}: {error}") from None
        # The scenario may settle a unit that the header leaves in doubt, such as kBps.
        own_worth = worth
        with suppress(ValueError):
            own_worth = one(own) if own else worth
        if own_worth != worth:
            raise InputError(
                f"{place}: the header says {own}, and the scenario says {key}: {stated}. "
                "Remove the one that is wrong."
            )
        return stated or own

    def _cells(
        self,
        column: int,
        parse: Callable[[str], _Value],
        ask: Callable[[], str] = str,
        may_be_missing: bool = False,
    ) -> dict[int, _Value]:
        """The values by row. `ask` gives the cure for a cell with no unit."""
        faults, found = Faults(), {}
        for index, row in enumerate(self._table.rows):
            text = row.cells[column]
            try:
                if not (may_be_missing and is_missing(text)):
                    found[index] = parse(text)
            except ValueError as error:
                if "has no unit" in str(error):
                    raise InputError(f"{row.place}: {quote(text)} has no unit. {ask()}") from None
                empty = "a cell is empty. Fill it in, or remove the row."
                faults.add(row.place, str(error) if text else empty)
        faults.raise_any()
        return found

    def _values(self, unit: str) -> list[float]:
        rows, mark = self._table.rows, self._table.decimal_mark(self._column)
        found = self._cells(
            self._column, lambda text: self._parse(text, unit, mark), self._ask, self._described
        )
        name = columns.heading(self._table, self._column)
        if not found:
            raise InputError(f"{self._first}: the column {name} has no values. Name another.")
        if missing := [row for index, row in enumerate(rows) if index not in found]:
            self._notes.warn(
                missing[0].place,
                f"the column {name} has no value in {len(missing):,} of {len(rows):,} rows, "
                "where the value before is held.",
            )
        held = next(iter(found.values()))
        return [held := found.get(index, held) for index in range(len(rows))]

    def _ask(self) -> str:
        numbers = []
        for row in self._table.rows:
            with suppress(ValueError):
                numbers.append(self._table.number(row, self._column) or 0.0)
        recipe, largest = self._recipe, max(numbers, default=0.0)
        more = {"unit": likely_unit(recipe.quantity, largest)}
        return (
            f"The values reach {largest:.10g}. If they are in {more['unit']}, "
            f"write {recipe.line(**more)}"
        )

    def _timed(self, values: list[float], amounts: bool) -> Trace:
        table, recipe = self._table, self._recipe
        if recipe.step:
            self._warn_of_lost_lines()
            return lasting((recipe.step, value) for value in values)
        if (column := columns.time_column(table, recipe, self._column)) is None:
            durations = self._seconds(table.column("duration") or 0, steps=True)
            trace = lasting(zip(durations, values, strict=True))
        else:
            steps = self._merged(self._times(column), values, sum if amounts else fmean)
            trace = Trace(tuple(steps))
            if recipe.time_marks == "end":
                trace = lasting((b[0] - a[0], b[1]) for a, b in pairwise(steps))
        if not trace.steps:
            raise InputError(f"{self._first}: the trace lasts no time. Add rows.")
        return trace

    def _times(self, column: int) -> list[float]:
        rows = self._table.rows
        if is_clock := clock.looks_like_clock(rows[0].cells[column]):
            moments = list(self._cells(column, clock.parse_moment).values())
            try:
                times = clock.elapsed(moments)
            except ValueError as error:
                raise InputError(f"{self._first}: {error}") from None
        else:
            times = self._seconds(column, steps=False)
        if 0 < times[0] < 1e8:  # Larger ones count from 1970.
            start = show_time(times[0])
            self._notes.warn(self._first, f"the first row is at {start}, which is taken as 0 s.")
        faults, is_log = Faults(), is_clock or self._described
        gaps = [later - earlier for earlier, later in pairwise(times)]
        for row, gap in zip(rows[1:], gaps, strict=True):
            if gap < 0 or (gap == 0 and not is_log):
                message = "this time is not after the one above. Put the rows in order."
                faults.add(row.place, message)
        faults.raise_any()
        if is_log and any(gaps) and max(gaps) > max(10, 20 * median(filter(None, gaps))):
            self._notes.warn(
                rows[gaps.index(max(gaps)) + 1].place,
                f"nothing was logged for {show_time(max(gaps))} before this row, so one value "
                "lasts that long. To leave the gap out, use start or until.",
            )
        return [round(time - times[0], 6) for time in times]

    def _seconds(self, column: int, steps: bool) -> list[float]:
        """A column of times, or with `steps` one of durations."""
        recipe, mark = self._recipe, self._table.decimal_mark(column)
        unit = self._unit(column, "time_unit", recipe.time_unit, partial(parse_time, "1"))

        def ask(likely: str = "s") -> str:
            return f"If the times are in {likely}, write {recipe.line(time_unit=likely)}"

        usual = "s" if recipe.unit else ""
        found = self._cells(column, lambda text: parse_time(text, unit or usual, mark), ask)
        times = list(found.values())
        gaps = times if steps else [b - a for a, b in pairwise(times) if b > a]
        bare = not unit and self._table.rows[-1].cells[column][-1].isdigit()
        if bare and gaps and (median(gaps) >= _LONGEST_BARE_STEP or times[0] > 1e11):
            raise InputError(
                f"{self._first}: the times have no unit, and lie {median(gaps):.10g} apart. "
                + ask("ms")
            )
        return times

    def _merged(
        self, times: list[float], values: list[float], merge: Callable[[list[float]], float]
    ) -> list[tuple[float, float]]:
        """One step for each time. Loggers that count in whole seconds repeat some."""
        steps, differing = [], []
        for time, group in groupby(range(len(times)), times.__getitem__):
            indexes = list(group)
            shared = [values[index] for index in indexes]
            steps.append((time, merge(shared)))
            if merge is fmean and len(set(shared)) > 1:
                differing.append(self._table.rows[indexes[1]].place)
        if differing:
            self._notes.warn(
                differing[0],
                "rows with the same time have different values, and their mean is taken "
                f"({len(differing):,} of {len(steps):,} times).",
            )
        return steps

    def _warn_of_lost_lines(self) -> None:
        """With a step, a line that is passed over moves all later values."""
        table, recipe = self._table, self._recipe
        header = table.header
        if header and not recipe.column and table.column(*columns.NAMES[recipe.quantity]) is None:
            message = f"{quote(header.cells[0])} is taken as a heading, and not as a step."
            self._notes.warn(header.place, f"{message} If that is right, add column: 1.")
        spacing = [later.place.line - row.place.line for row, later in pairwise(table.rows)]
        if len(set(spacing)) > 1:
            self._notes.warn(
                table.rows[spacing.index(max(spacing)) + 1].place,
                "the line before this has no value, and takes no step. Remove it, or write -.",
            )

    def _warn_of_names(self, name: str) -> None:
        recipe, table = self._recipe, self._table
        place = table.header.place if table.header else self._first
        round_trip = re.search("rtt|ping|round", name.lower())
        if recipe.quantity == "delay" and round_trip and recipe.scale is None:
            self._notes.warn(
                place,
                f"the column {name} may hold round trips, and a delay is one way. "
                f"Add scale: 0.5 to the {TRACE_KEYS['delay']}, or scale: 1 if it is right.",
            )
