"""A subclass may fix an option of its base, or give it another default."""

from fractions import Fraction

import pytest

from node_agent.schemes.adaptive import Adaptive
from node_agent.schemes.base import Option
from node_agent.schemes.fec import Fec
from node_agent.schemes.published import Intra
from testbed import api


class Wary(Adaptive):
    mixing_gain = 0.9


class Hasty(Intra):
    unfinished_factor = 50


class Generous(Fec):
    repair = Option(0.9, "share")


class Computed(Fec):
    @property
    def repair(self):
        return Fraction(9, 10)


class Assigned(Fec):
    def __init__(self, plan):
        super().__init__(plan)
        self.repair = 0.9


def events_of(scheme, option=None):
    settings = ["workload.duration=4s", "workload.playback_delay=0.5s", f"scheme={scheme}"]
    settings += [f"options.{scheme}.{option}"] if option else []
    events = api.simulate(api.load("toy", settings)).events
    return [each for each in events if each["event"] in ("decoded", "missed", "counted")]


@pytest.mark.parametrize(
    ("own", "base", "option"),
    [
        ("Wary", "adaptive", "mixing_gain=90%"),
        ("Hasty", "intra", "unfinished_factor=50"),
        ("Generous", "fec", "repair=90%"),
        ("Computed", "fec", "repair=90%"),
        ("Assigned", "fec", "repair=90%"),
    ],
)
def test_it_runs_as_its_base_does_with_that_option(own, base, option):
    assert events_of(f"{__name__}:{own}") == events_of(base, option) != events_of(base)


def test_a_scenario_still_sets_an_option_that_is_declared_again():
    assert events_of(f"{__name__}:Generous", "repair=10%") == events_of("fec", "repair=10%")
