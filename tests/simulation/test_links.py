"""The simulator's links, against closed forms."""

from itertools import groupby

import pytest

from testbed import api
from testbed.backends.simulator import Simulator
from testbed.scenario.loading import parse


def one_link(settings, *overrides):
    text = f"""
    payload: 100
    workload: {{kind: blocks, count: 300}}
    sources: {{s: {{block: 10, rate: 1000 pps}}}}
    nodes: {{v: {{wants: s}}}}
    links: [{{from: s, to: v, {settings}}}]
    """
    return parse(text, overrides)


def offer(settings, count, gap, channel=0):
    """Arrival times by frame number, and the channel's counts."""
    scenario = one_link(settings)
    engine, arrived = Simulator(scenario, seed=3), {}
    for number in range(count):
        frame = number.to_bytes(scenario.frame_size, "big")
        engine.at(number * gap, lambda frame=frame: engine.send(channel, frame, False))
    engine.at(count * gap + 10, engine.stop)
    engine.run(lambda _, frame: bool(arrived.setdefault(int.from_bytes(frame), engine.now) + 1))
    return arrived, engine.counts(channel)


@pytest.mark.parametrize("scheme", ["inter", "adaptive"])
def test_delay_on_one_lossy_link_is_the_negative_binomial_mean(scheme):
    summary = api.simulate(one_link("rate: 50 pps, loss: 20%", f"scheme={scheme}")).summary
    # Heartbeats take about 1.5% of so thin a link, and one packet in 256 is not innovative.
    assert summary["mean_delay"] == pytest.approx(10 / (50 * 0.8), rel=0.04)


def test_twice_the_capacity_fills_the_queue_and_the_rest_overflows():
    arrived, counts = offer("rate: 100 pps, queue: 5", 2000, 0.005)
    assert counts.delivered == pytest.approx(1005, abs=3)
    assert counts.overflowed == 2000 - counts.delivered
    assert max(time - number * 0.005 for number, time in arrived.items()) <= 0.0501


def test_delay_and_jitter():
    arrived, _ = offer("rate: 100 pps, delay: 50 ms, jitter: 10 ms", 2000, 0.02)
    delays = sorted(time - number * 0.02 for number, time in arrived.items())
    assert [delays[0], delays[1000], delays[-1]] == pytest.approx([0.04, 0.05, 0.06], abs=1e-3)


def test_a_serialised_frame_takes_its_length_and_waits_for_the_one_before():
    arrived, _ = offer("rate: 100 pps, delay: 50 ms, serialisation: true", 4, 0.001)
    assert list(arrived.values()) == pytest.approx([0.06, 0.07, 0.08, 0.09])
    arrived, _ = offer("rate: 100 pps, delay: 50 ms", 4, 0.001)
    assert list(arrived.values()) == pytest.approx([0.05, 0.051, 0.06, 0.07])


def test_serialisation_holds_for_a_reverse_direction_that_has_a_rate():
    settings = "rate: 100 pps, serialisation: true"
    assert offer(settings, 1, 1, channel=1)[0] == {0: 0}
    thin = offer(f"{settings}, reverse: {{rate: 10 pps}}", 1, 1, channel=1)[0]
    assert thin == {0: pytest.approx(0.1)}


def test_burst_loss_has_the_set_share_and_length():
    arrived, counts = offer("rate: 100 pps, loss: 10%, burst: 5", 60_000, 0.02)
    bursts = [len(list(run)) for ok, run in groupby(range(60_000), arrived.__contains__) if not ok]
    assert counts.lost / 60_000 == pytest.approx(0.1, rel=0.1)
    assert sum(bursts) / len(bursts) == pytest.approx(5, rel=0.1)


def test_loss_one_way_only():
    settings = "rate: 100 pps, loss: 30%, reverse: {loss: 0%}"
    assert offer(settings, 3000, 0.02)[1].lost == pytest.approx(900, rel=0.1)
    assert offer(settings, 3000, 0.02, channel=1)[1].lost == 0
