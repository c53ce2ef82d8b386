"""Schemes that work datagram by datagram, against their closed forms."""

import itertools
import math

import pytest

from testbed import api
from tests.live.support import ONE_LINK, missed, simulate
from tests.own_schemes import schemes
from tests.own_schemes.conftest import FILES

OWN = "tests.own_schemes.schemes"


def assert_share(summary, expected, clump=1):
    """Misses that come `clump` at a time scatter more."""
    count = summary["nodes"]["v"]["generations"]
    error = math.sqrt(clump * expected * (1 - expected) / count)
    assert missed(summary) == pytest.approx(expected, abs=3.5 * error)


def on_paths(*settings):
    return api.simulate(api.load("paths.yaml", settings), seed=1).summary


def test_the_examples_are_short():
    assert all(len(FILES[name].splitlines()) < 40 for name in ("copies.py", "parity.py"))


def test_plain_misses_what_its_path_loses_and_sends_each_datagram_once(folder):
    summary = on_paths("scheme=plain", "workload.duration=8s")
    assert_share(summary, 0.1)
    assert [link["sent"] for link in summary["links"]] == [4000, 0, 4000, 0]


def test_a_copy_on_every_path_misses_the_product_of_their_losses(folder):
    assert_share(on_paths("scheme=copies:Copies", "workload.duration=10s"), 0.01)


def left_by_peeling(columns, rows, loss):
    """The share of a grid's datagrams that stay lost, summed over every pattern of losses."""
    cells = list(itertools.product(range(rows), range(columns)))
    lines = [{(r, c) for c in range(columns)} | {("row", r)} for r in range(rows)]
    lines += [{(r, c) for r in range(rows)} | {("column", c)} for c in range(columns)]
    packets, total = sorted(set().union(*lines), key=str), 0.0
    for pattern in itertools.product((False, True), repeat=len(packets)):
        lost = set(itertools.compress(packets, pattern))
        chance = loss ** len(lost) * (1 - loss) ** (len(packets) - len(lost))
        while line := next((each for each in lines if len(each & lost) == 1), None):
            lost -= line
        total += chance * len(lost.intersection(cells)) / len(cells)
    return total


@pytest.mark.parametrize(
    ("columns", "rows", "expected"),
    [(4, 0, 0.2 * (1 - 0.8**4)), (3, 2, left_by_peeling(3, 2, 0.2))],
)
def test_parity_misses_what_no_line_can_free(folder, columns, rows, expected):
    options = f"options.parity:Parity={{columns: {columns}, rows: {rows}}}"
    lossy = "links.a.v.loss=20%", "links.b.v.loss=20%"
    summary = on_paths("scheme=parity:Parity", options, *lossy, "workload.duration=12s")
    assert_share(summary, expected, clump=3)
    parities = 1 / columns + (rows and 1 / rows)
    assert summary["links"][0]["sent"] == pytest.approx(6000 * (1 + parities), abs=2)


@pytest.mark.parametrize("tries", [1, 2, 3])
def test_feedback_and_timers_make_an_arq(tries):
    name = f"{OWN}:Acknowledged"
    link = "links.0={from: s, to: v, rate: 2000 pps, delay: 10 ms, loss: 30%, reverse: {loss: 0}}"
    settings = (f"scheme={name}", f"options.{name}.tries={tries}", "sources.s.traffic=200pps")
    summary = simulate(ONE_LINK, *settings, link, "workload.duration=10s")
    assert_share(summary, 0.3**tries)
    sends = sum(0.3**each for each in range(tries))
    assert summary["links"][0]["sent"] == pytest.approx(2000 * sends, rel=0.04)


@pytest.mark.parametrize("loss", [0, 0.3])
def test_what_is_told_comes_in_order_and_never_twice(loss):
    schemes.HEARD.clear()
    simulate(ONE_LINK, f"scheme={OWN}:Chatty", f"links.0.reverse={{loss: {loss}}}")
    assert sorted(set(schemes.HEARD)) == schemes.HEARD
    assert len(schemes.HEARD) == pytest.approx(450 * (1 - loss), rel=loss / 2)


def test_a_larger_header_is_paid_for_and_the_result_opens_without_the_class(tmp_path):
    (tmp_path / "net.yaml").write_text(ONE_LINK)
    scenario = api.load(tmp_path / "net.yaml", [f"scheme={OWN}:Wrapped"])
    result = api.simulate(scenario, out=tmp_path / "out", report=False)
    assert missed(result.summary) == 0
    plain = simulate(ONE_LINK, "scheme=plain")
    assert result.summary["cost"] - plain["cost"] == pytest.approx(100 / 500, abs=0.005)
    assert api.read_results(tmp_path / "out").scenario.frame_size == 500 + 47 + 100


@pytest.mark.mininet
def test_a_scheme_in_the_working_folder_runs_on_mininet(folder, slowdown):
    settings = ["scheme=parity:Parity", "workload.duration=4s", "sources.s.traffic=200pps"]
    summary = api.run(api.load("paths.yaml", settings), report=False, slowdown=slowdown).summary
    assert summary["fidelity"]["ok"], summary["fidelity"]["problems"]
    assert missed(summary) < 0.04
    assert summary["links"][0]["sent"] == pytest.approx(1.5 * 800, rel=0.02)
