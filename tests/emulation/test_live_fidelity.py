"""What the machine's waits may cost a live stream, against a simulator that is made to stall."""

import bisect
import functools
from random import Random

import pytest

from node_agent.host.lateness import Lateness
from testbed import api
from testbed.backends.mininet.fidelity import checks, live
from testbed.backends.simulator import Simulator
from testbed.results.live.figures import live_warnings
from tests.conftest import CASES

DURATION = 10


def chain(latency, *overrides):
    settings = [f"params.latency={latency} s", f"workload.duration={DURATION} s", *overrides]
    return api.load(CASES / "live-chain.yaml", settings)


@functools.cache
def exposure(latency, *overrides):
    """By the latencies of a calm simulation."""
    scenario, outcomes = chain(latency, *overrides), checks.Outcomes(blocks=False)
    for event in api.simulate(scenario).events:
        outcomes.note("v", event)
    return live.Exposure.of(scenario, latency, outcomes.latencies)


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


def problems(lateness, *stream):
    return list(live.check_punctuality({"a": lateness}, exposure(*stream), DURATION))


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


def cost_in_a_simulation(scenario, stalls):
    calm = api.simulate(scenario).summary["decoded_fraction"]
    at, carry = Simulator.at, Simulator.carry
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Simulator, "at", lambda own, t, act: at(own, stalls.after(t), act))
        patch.setattr(Simulator, "carry", lambda own, t, *x: carry(own, stalls.after(t), *x))
        return calm - api.simulate(scenario).summary["decoded_fraction"]


@pytest.mark.parametrize("kind", [(20, 0.001, 0.004), (10, 0.005, 0.015), (1, 0.02, 0.04)])
def test_the_estimate_is_near_what_stalls_cost_in_a_simulation(kind):
    stalls = Stalls(*kind)
    estimate = exposure(0.1).cost(stalls.lateness()) / DURATION
    assert estimate / 3 - 0.002 < cost_in_a_simulation(chain(0.1), stalls) < 2 * estimate + 0.002


@pytest.mark.parametrize(
    ("settings", "is_tight"),
    [
        (["events=[{at: 0.1 s, link: [a, b], delay: 105 ms}]"], True),
        (["links.1.delay=97ms", "link_defaults.serialisation=true"], True),
        (["links.1.delay=105ms", "events=[{at: 0 s, link: [a, b], delay: 5 ms}]"], False),
    ],
)
def test_the_time_to_spare_is_what_the_datagrams_had(settings, is_tight):
    stream = 0.15, "scheme=plain", "link_defaults.loss=0", *settings
    stalls = Stalls(10, 0.005, 0.015)
    assert (cost_in_a_simulation(chain(*stream), stalls) > checks.EXPOSED_SHARE) == is_tight
    assert bool(problems(stalls.lateness(), *stream)) == is_tight


def test_waits_cost_no_more_than_the_time_spent_in_them():
    lateness = Stalls(10, 0.005, 0.015).lateness()
    assert live.Exposure(0.1, {0.0: 1}, 1).cost(lateness) == pytest.approx(lateness.waiting)


@pytest.mark.parametrize(("waited", "is_named"), [(0.002, False), (0.02, True)])
def test_waits_that_are_much_of_the_latency_are_warned_of(waited, is_named):
    scenario = chain(0.4, "workload.duration=1s", "link_defaults.loss=0")
    health = {"event": "health", "duration": 1, "agents": {}, "delay_line": None, "waited": waited}
    warnings = live_warnings(scenario, [*api.simulate(scenario).events, health], 0.0)
    assert ["20.0 ms of the mean latency of 6" in each for each in warnings] == [True] * is_named
