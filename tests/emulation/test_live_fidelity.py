"""What the machine's waits may cost a live stream, against a simulator that is made to stall."""

import bisect
from random import Random

import pytest

from node_agent.host.lateness import Lateness
from testbed import api
from testbed.backends.mininet.fidelity import checks, live
from testbed.backends.simulator import Simulator
from tests.conftest import CASES

DURATION = 10


def chain(latency, *overrides):
    settings = [f"params.latency={latency} s", f"workload.duration={DURATION} s", *overrides]
    return api.load(CASES / "live-chain.yaml", settings)


def exposure(latency, *overrides):
    return live.Exposure.of(chain(latency, *overrides), latency)


class Stalls:
    """So many a second, each of which lasts between the two lengths."""

    def __init__(self, rate, shortest, longest):
        random = Random(0)
        self.starts = sorted(random.uniform(0, DURATION) for _ in range(int(rate * DURATION)))
        self.ends = [start + random.uniform(shortest, longest) for start in self.starts]

    def after(self, time):
        index = bisect.bisect(self.starts, time) - 1
        return max(time, self.ends[index]) if index >= 0 else time

    def lateness(self, pace=500):
        """That of an agent which has so many things to do a second, and takes 0.1 ms to wake."""
        lateness = Lateness()
        for step in range(pace * DURATION):
            lateness.record(step / pace, self.after(step / pace) + 0.0001)
        return lateness


def problems(lateness, latency):
    return list(live.check_punctuality({"a": lateness}, exposure(latency), DURATION))


def test_short_stalls_spoil_a_tight_stream_and_no_other():
    lateness = Stalls(10, 0.005, 0.015).lateness()
    assert not lateness.behind and lateness.mean < checks.EXPOSED_SHARE * 0.1
    (problem,) = problems(lateness, 0.1)
    assert "a stalled for up to" in problem and checks.is_about_speed(problem)
    assert not problems(lateness, 0.4)
    assert not problems(Stalls(0, 0, 0).lateness(), 0.1)


def test_frames_that_wait_in_one_stall_count_once():
    one, many = Lateness(), Lateness()
    one.record(1, 1.01)
    for step in range(10):
        many.record(1 + step / 1000, 1.01)
    assert many.weighted == pytest.approx(one.weighted) == pytest.approx(0.01**2)


def test_the_time_to_spare_is_that_of_the_viewers_in_reach():
    assert exposure(0.1).spare == pytest.approx(0.04)
    assert exposure(0.1, "nodes.a.wants=s").spare == pytest.approx(2 / (1 / 0.04 + 1 / 0.08))
    assert exposure(0.05, "nodes.a.wants=s").spare == pytest.approx(0.03)


@pytest.mark.parametrize("kind", [(20, 0.001, 0.004), (10, 0.005, 0.015), (1, 0.02, 0.04)])
def test_the_estimate_is_near_what_stalls_cost_in_a_simulation(monkeypatch, kind):
    calm, stalls = api.simulate(chain(0.1)).summary["decoded_fraction"], Stalls(*kind)
    at, carry = Simulator.at, Simulator.carry
    monkeypatch.setattr(Simulator, "at", lambda own, t, act: at(own, stalls.after(t), act))
    monkeypatch.setattr(Simulator, "carry", lambda own, t, *x: carry(own, stalls.after(t), *x))
    cost = calm - api.simulate(chain(0.1)).summary["decoded_fraction"]
    estimate = exposure(0.1).cost(stalls.lateness()) / DURATION
    assert estimate / 3 - 0.002 < cost < 2 * estimate + 0.002
