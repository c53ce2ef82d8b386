"""The cells of a trace as bits a second, seconds and fractions. Faults are ValueErrors."""

import re

from testbed.scenario.model import Quantity
from testbed.scenario.parsing.faults import quote
from testbed.scenario.parsing.units import parse_rate, parse_time, split_quantity

_MISSING = ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none")
_BYTES = re.compile(r"(?i)([kmg]?)bytes?(/s)?")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_amount(unit: str) -> bool:
    """Whether the unit counts what came in a step, and not in a second."""
    match = _BYTES.fullmatch(unit)
    return bool(match and not match[2])


def parse_value(
    quantity: Quantity, text: str, unit: str, decimal_mark: str | None, frame_size: int
) -> float:
    """`unit` holds for a cell that has none of its own."""
    if quantity == "delay":
        return parse_time(text, unit, decimal_mark)
    if quantity == "loss":
        return _share(text, unit, decimal_mark)
    if (match := _BYTES.fullmatch(unit)) and not split_quantity(text, "1200", decimal_mark)[1]:
        return 8 * parse_rate(text, f"{match[1]}bps", decimal_mark).amount
    return parse_rate(text, unit, decimal_mark).bits(frame_size)


def likely_unit(quantity: Quantity, largest: float) -> str:
    """The unit in which values of this size are usual. It is only ever proposed."""
    if quantity == "rate":
        return "Mbps" if largest < 500 else "kbps" if largest < 1e6 else "bps"
    if quantity == "delay":
        return "s" if largest < 2 else "ms" if largest < 5000 else "us"
    return "fraction" if largest <= 1 else "%"


def _share(text: str, default_unit: str, decimal_mark: str | None) -> float:
    amount, unit = split_quantity(text, "5%", decimal_mark)
    unit = (unit or default_unit).lower()
    if not unit and amount:
        raise ValueError(f"{quote(text)} has no unit. Write {amount:f}% or {amount * 100:f}%.")
    if unit not in ("", "%", "percent", "fraction"):
        raise ValueError(f"{quote(unit)} is not a unit of loss. Use % or fraction.")
    share = float(amount if unit == "fraction" else amount / 100)
    if not 0 <= share <= 1:
        raise ValueError(f"{quote(text)} is not a loss from 0% to 100%. Check the unit.")
    return share
