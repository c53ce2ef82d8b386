"""The verdicts against scipy, and their error rates on made-up networks of known truth."""

import numpy as np
import pytest
from scipy import stats

from testbed.experiments.statistics.comparison import Tolerances, compare
from testbed.experiments.statistics.equivalence import (
    AGREE,
    DIFFER,
    TOO_FEW,
    compare_delays,
    compare_fractions,
)


def runs(random, repeats, nodes, delay=1.0, on_time=1.0, spread=0.03):
    """Runs of 40 generations. `delay` and `on_time` are the truth: one, or one for each node."""
    delays = delay * random.lognormal(-(spread**2) / 2, spread, (repeats, nodes))
    decoded = random.binomial(40, on_time, (repeats, nodes))
    return [
        {
            "nodes": {
                f"n{n}": {
                    "wants": "s",
                    "group": f"g{n % 3}",
                    "mean_delay": float(delays[r, n]) if decoded[r, n] else None,
                    "decoded_fraction": float(decoded[r, n] / 40),
                    "generations": 40,
                }
                for n in range(nodes)
            }
        }
        for r in range(repeats)
    ]


def verdicts(times, repeats, nodes, both=None, other=None):
    random, both = np.random.default_rng(1), both or {}
    return [
        compare(
            runs(random, repeats, nodes, **both),
            runs(random, repeats, nodes, **both | (other or {})),
            Tolerances(),
        )["verdict"]
        for _ in range(times)
    ]


def test_the_interval_is_welchs():
    reference, other = [0.90, 0.80, 0.95, 0.85, 0.70], [0.60, 0.90, 0.75]
    expected = stats.ttest_ind(other, reference, equal_var=False).confidence_interval(0.95)
    found = compare_fractions(reference, other, (200, 120), 0.02, 1)
    assert (found.low, found.high) == pytest.approx(tuple(expected))
    found = compare_delays(reference, other, 0.05, 1)
    assert (found.low, found.high) == pytest.approx([end / 0.84 for end in expected])


@pytest.mark.parametrize("lone", [False, True])
def test_the_interval_of_a_ratio_covers_the_truth(lone):
    random, covered = np.random.default_rng(2), 0
    for _ in range(1000):
        reference, other = random.normal(2, 0.1, 5), random.normal(2.4, 0.12, 1 if lone else 4)
        found = compare_delays(reference.tolist(), other.tolist(), 0.05, 1)
        covered += found.low <= 0.2 <= found.high
    assert 930 <= covered <= 975


@pytest.mark.parametrize("repeats", [2, 3, 5])
def test_a_healthy_noisy_network_of_33_does_not_differ_by_chance(repeats):
    on_time = np.linspace(0, 1, 33)
    assert DIFFER not in verdicts(40, repeats, 33, {"on_time": on_time, "spread": 0.15})


def test_a_healthy_network_of_33_agrees():
    assert verdicts(20, 5, 33) == [AGREE] * 20


@pytest.mark.parametrize("other", [{"delay": 1.0501}, {"delay": 0.9499}, {"on_time": 0.9799}])
def test_a_difference_just_past_the_tolerance_is_rarely_called_either_way(other):
    found = verdicts(200, 5, 2, other=other)
    assert found.count(AGREE) <= 10
    assert found.count(DIFFER) <= 10


@pytest.mark.parametrize(
    "other",
    [
        {"delay": 1.12},
        {"on_time": 0.85},
        {"delay": np.array([1.6] + [1.0] * 32)},
        {"on_time": np.array([0.0] + [1.0] * 32)},
    ],
)
def test_real_differences_are_found_even_at_one_node_of_33(other):
    assert verdicts(10, 5, 33, other=other) == [DIFFER] * 10


def test_a_suspect_node_stands_in_the_way_of_agreement():
    random = np.random.default_rng(3)
    reference, other = runs(random, 4, 33, spread=0), runs(random, 4, 33, spread=0)
    for run, delay in zip(other, (1.15, 1.25, 1.15, 1.25), strict=True):
        run["nodes"]["n0"]["mean_delay"] = delay
    found = compare(reference, other, Tolerances())
    assert found["overall"]["mean_delay"]["verdict"] == AGREE
    assert found["nodes"]["n0"]["mean_delay"]["suspect"]
    assert found["verdict"] == TOO_FEW


@pytest.mark.parametrize(("generations", "verdict"), [(20, TOO_FEW), (148, TOO_FEW), (149, AGREE)])
def test_runs_with_no_loss_agree_only_once_there_are_enough_generations(generations, verdict):
    found = compare_fractions([1, 1], [1, 1], (generations, generations), 0.02, 1)
    assert found.verdict == verdict
    exact = stats.binomtest(0, generations, alternative="less").proportion_ci(0.95)
    assert found.high == pytest.approx(exact.high)


def test_one_run_a_side_tells_nothing():
    assert verdicts(1, 1, 3, other={"delay": 9.0}) == [TOO_FEW]


def test_a_node_that_never_decodes_has_no_delay_to_compare():
    random, on_time = np.random.default_rng(4), np.array([0.0, 1.0, 1.0])
    starved = [runs(random, 8, 3, on_time=on_time) for _ in range(2)]
    found = compare(*starved, Tolerances())
    assert (found["verdict"], found["nodes"]["n0"]["mean_delay"]) == (AGREE, None)
    one_sided = compare(runs(random, 8, 3), starved[0], Tolerances(), ["mean_delay"])
    assert one_sided["verdict"] == TOO_FEW
