import itertools
import random

import pytest

from testbed.errors import InputError
from testbed.scenario.loading import parse
from testbed.scenario.saving import dump, to_yaml
from testbed.topology.geography import has_map, on_a_map


def chain(positions):
    names = ["s", *positions]
    return to_yaml(
        {
            "workload": {"kind": "blocks"},
            "sources": {"s": {"block": 2, "rate": "10 pps"}},
            "nodes": {name: {"wants": "s", "position": at} for name, at in positions.items()},
            "link_defaults": {"rate": "10 pps"},
            "links": [{"from": a, "to": b} for a, b in itertools.pairwise(names)],
        }
    )


def drawn(positions):
    scenario = parse(chain(positions))
    assert has_map(scenario) and parse(dump(scenario)) == scenario
    return on_a_map(scenario, dict.fromkeys(scenario.hosts, 1.0), 9)


def test_north_is_up_and_the_pacific_is_not_cut():
    places = {"Tokyo": [35.7, 139.7], "Honolulu": [21.3, -157.9], "Seattle": [47.6, -122.3]}
    points, _, _ = drawn(places | {"Sydney": [-33.9, 151.2], "unplaced": None})
    assert points["Tokyo"][0] < points["Honolulu"][0] < points["Seattle"][0]
    assert points["Sydney"][1] < points["Honolulu"][1] < points["Seattle"][1]


@pytest.mark.parametrize("count", [3, 200])
def test_hosts_in_one_city_are_moved_apart_and_stay_in_the_picture(count):
    draw = random.Random(count)
    cities = [[draw.uniform(35, 60), draw.uniform(-10, 30)] for _ in range(count // 3 + 1)]
    points, width, height = drawn({f"n{i}": cities[i % len(cities)] for i in range(count)})
    assert all(0.5 < x < width - 0.5 and 0.2 < y < height - 0.2 for x, y in points.values())
    for (x0, y0), (x1, y1) in itertools.combinations(points.values(), 2):
        assert abs(x0 - x1) > 0.9 or abs(y0 - y1) > 0.4


def test_a_few_positions_make_no_map():
    assert not has_map(parse(chain({"a": [1, 2], "b": [3, 1e-5], "c": None, "d": None})))


@pytest.mark.parametrize("position", [[91, 0], [1], "north", [1, "east"], [1, 2, 3]])
def test_a_bad_position_is_refused_with_its_line(position):
    with pytest.raises(InputError, match=r":\d+: position: "):
        parse(chain({"a": position}))
