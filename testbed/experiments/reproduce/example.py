"""The paper's worked example: Tables II and III, computed from the inputs in its Table I."""

from node_agent.allocation.delay import combination_delay, equivalent_rates
from node_agent.allocation.packet_types import sessions_in
from node_agent.allocation.problem import Rates, Session
from testbed.experiments.reproduce.findings import Claim, Experiment, Findings, Tabulation
from testbed.experiments.reproduce.judging import exactly
from testbed.experiments.reproduce.points import Runs
from testbed.planning.exact import expected_packets

S1, S2, S3 = 1, 2, 4
_TYPES = (S1, S2, S3, S1 | S2, S1 | S3, S2 | S3, S1 | S2 | S3)
_COMBINATIONS = (S1, S1 | S2, S1 | S3, S1 | S2 | S3)
_SESSIONS = (Session(10, 1.0),) * 3

TABLE_I = {
    "A": (0.1824, 0.2022, 0.2035, 0.0385, 0.1439, 0.0323, 0.0707),
    "B": (0.0556, 0.0278, 0.2778, 0.1111, 0.0833, 0.3889, 0.0111),
}
TABLE_II = {
    "A": (0.1824, 0.2116, 0.2116, 0.2649, 0.2649, 0.2912, 0.2912, 0.2912),
    "B": (0.0556, 0.0972, 0.0973, 0.1389, 0.2778, 0.2611, 0.3473, 0.3473),
}
TABLE_III = {"A": (54.8, 47.3, 37.6, 34.3), "B": (179.9, 102.9, 72.0, 38.3)}
TABLE_III_EXACT = {"A": 33.8, "B": 39.7}

Entry = tuple[str, float, float]
"""A place in a table, the value printed there, and the value computed."""


def _judge(_: Runs) -> Findings:
    shares: list[Entry] = []
    needed: list[Entry] = []
    exact: list[Entry] = []
    for problem, chances in TABLE_I.items():
        # With one slot a second, a probability is a rate and a delay is a number of packets.
        inflow = dict(zip(_TYPES, chances, strict=True))
        packets = {t: combination_delay(_SESSIONS, t, inflow) for t in _COMBINATIONS}
        shares += _shares(problem, inflow)
        needed += [
            (f"{problem}, from {_name(t)}", printed, packets[t])
            for t, printed in zip(_COMBINATIONS, TABLE_III[problem], strict=True)
        ]
        slots = expected_packets([each.block_size for each in _SESSIONS], 0, inflow)
        assert slots is not None
        exact.append((f"{problem}, exact", TABLE_III_EXACT[problem], slots))
    claims = [
        _as_printed("Table II gives the equivalent flows of Table I's inputs.", shares, 4),
        _as_printed("Table III gives the packets needed from each combination.", needed, 1),
        _as_printed("Table III gives the exact mean number of packets.", exact, 1),
    ]
    tables = [
        _table("table-2", "Table II: probabilities of the equivalent flows", shares, 4),
        _table("table-3", "Table III: packets needed to decode s1", needed + exact, 1),
    ]
    method = "Computed from Table I, for three sessions with blocks of 10. Nothing is run."
    return Findings(method, claims, tables=tables)


def _name(combination: int) -> str:
    return "+".join(f"s{session + 1}" for session in sessions_in(combination))


def _shares(problem: str, inflow: Rates) -> list[Entry]:
    computed = [
        (f"{problem}, s{session + 1} in {_name(combination)}", share)
        for combination in _COMBINATIONS
        for session, share in equivalent_rates(_SESSIONS, combination, inflow).items()
    ]
    pairs = zip(computed, TABLE_II[problem], strict=True)
    return [(place, printed, share) for (place, share), printed in pairs]


def _as_printed(statement: str, entries: list[Entry], digits: int) -> Claim:
    unit = 10.0**-digits
    apart = [
        f"{place}: {computed:.{digits + 1}f} against the printed {printed:.{digits}f}"
        for place, printed, computed in entries
        if abs(computed - printed) > unit
    ]
    agreeing = f"{len(entries) - len(apart)} of {len(entries)} agree"
    criterion = f"Every entry is within {unit:g}, one unit of its last digit."
    return Claim(statement, criterion, exactly(not apart), "; ".join([agreeing, *apart]) + ".")


def _table(name: str, caption: str, entries: list[Entry], digits: int) -> Tabulation:
    rows = [(place, f"{a:.{digits}f}", f"{b:.{digits + 1}f}") for place, a, b in entries]
    return Tabulation(name, caption, ("Problem and entry", "Printed", "Computed"), rows)


TABLES = Experiment("tables", "Tables II and III", "reconstruction", lambda quick: [], _judge)
