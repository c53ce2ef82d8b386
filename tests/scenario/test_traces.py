import pytest

from testbed.errors import InputError
from testbed.scenario.loading import parse
from testbed.scenario.parsing.faults import Faults
from testbed.scenario.parsing.tables import parse_table
from testbed.scenario.timeline import timeline
from testbed.scenario.traces.reading import parse_trace, read_trace
from tests.scenario.helpers import CHAIN, edited, faults_of

CLEAN = "time (s),rate (kbps)\n0,1200.5\n1.5,0\n4,600\n"
STEPS = ((0, 1_200_500), (1.5, 0), (4, 600_000))


def trace_of(text):
    return parse_trace(text, "t", 1000, Faults())


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "Measured on Monday, by train\n\nTime [s];Rate [kbit/s]\n;\n0;1.200,5\n1,5;0\n\n4;600\n;\n",
        'sep=,\r\n"time_ms","rate_Mbps",\r\n"0","1,2005",\r\n"1500","0",\r\n"4000","0,6",\r\n',
        "bandwidth\tnote\tt\nkbps\t\ts\n1200.5\tx\t0\n0\t\t1.5\n600\t\t4\n",
        "# time_s rate_kbps\n0   1200.5\n# a tunnel\n1.5 0\n4   600\n",
        "0 s, 1200.5 kbps\n1500 ms, 0\n4 s, 75 pps\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_forms_of_csv(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert read_trace(tmp_path / "t.csv", 1000, Faults()).steps == STEPS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,rate\n0,600\n", "t:2: '600' has no unit"),
        ("0,600\n1,300\n", "t:1: '600' has no unit"),
        ("time (s),rate (kBps)\n0,600\n", "t:1: the unit 'kBps' may count bytes"),
        ("time (s);rate (kbps)\n0;1.200\n1;600\n", "t:2: '1.200' could mean 1200 or 1.2000"),
        (CLEAN + "5,0,5\n", "t:5: this row has 3 cells"),
        (CLEAN + "3,1\n", "t:5: this time is not after"),
        (CLEAN + "#DIV/0!,1\n", "t:5: '#DIV/0!' is not a number"),
        (CLEAN + "5,\n", "t:5: a cell is empty"),
        ("time (s),rate (kbps)\n0,0\n", "zero throughout"),
        ("5\n9\n7\n", "t:3: 7 comes after 9"),
        ("1700000000000\n", "start near 0"),
        ("", "no rows"),
    ],
)
def test_faults(text, words):
    with pytest.raises(InputError) as caught:
        trace_of(text)
    assert words in str(caught.value)


def test_mahimahi_rates():
    assert trace_of("1\n").steps == ((0, 12e6),)
    stamps = [*range(10, 101, 10), 150, 200]
    assert trace_of("\n".join(map(str, stamps))).steps == ((0, 1.2e6), (0.1, 240e3))


def test_only_a_long_gap_in_mahimahi_is_an_outage():
    assert {rate for _, rate in trace_of("400\n800\n").steps} == {30e3}
    assert [rate for _, rate in trace_of("100\n1200\n").steps] == [120e3, *[0] * 10, 120e3]


def test_fine_steps_are_averaged():
    rows = "".join(f"{ms},{100 + ms}\n" for ms in range(0, 200, 25))
    assert trace_of("time (ms),rate (kbps)\n" + rows).steps == ((0, 137_500), (0.1, 237_500))


def test_a_trace_loops_and_zero_is_a_blackhole(tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN)
    scenario = parse(edited("rate: 607 kbps", "trace: t.csv"), folder=tmp_path)
    assert scenario.links[0].forward.rate == 1_200_500
    changes = timeline(scenario, seed=0)
    assert all(change.traced for change in changes)
    assert [(change.at, change.state, change.forward.rate) for change in changes] == [
        (1.5, "blackhole", 1_200_500),
        (4, "up", 600_000),
        (6.5, "up", 1_200_500),
        (8, "blackhole", 1_200_500),
    ]


def test_a_trace_that_opens_with_an_outage_starts_at_the_fastest_sources_rate(tmp_path):
    (tmp_path / "t.csv").write_text("time (s),rate (kbps)\n0,0\n2,50\n")
    scenario = parse(edited("rate: 607 kbps", "trace: t.csv"), folder=tmp_path)
    assert scenario.links[0].forward.rate == max(source.rate for source in scenario.sources)
    assert timeline(scenario, seed=0)[0].state == "blackhole"


def test_a_fault_in_a_trace_names_both_files(tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN + "5,fast\n")
    [fault] = faults_of(edited("rate: 607 kbps", "trace: t.csv"), folder=tmp_path)
    assert fault.startswith(f"scenario:11: trace: {tmp_path / 't.csv'}:5: 'fast'")


def test_an_event_cannot_set_the_rate_of_a_traced_link(tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN)
    event = "events: [{at: 1 s, link: [s1, a], rate: 1 Mbps}]"
    [fault] = faults_of(CHAIN + event, "links.0.trace=t.csv", folder=tmp_path)
    assert "follows a trace" in fault


def test_a_table_gives_numbers_units_and_lines():
    text = "My results\n\nNode;Mean delay (ms)\nn4;0,5\n\nn5;1.250\nn6;\n"
    table = parse_table(text, "r", lambda cells: "Node" in cells)
    column = table.column("delay", "mean_delay")
    assert (column, table.unit(column)) == (1, "ms")
    found = [(str(row.place), table.number(row, column)) for row in table.rows]
    assert found == [("r:4", 0.5), ("r:6", 1250), ("r:7", None)]
