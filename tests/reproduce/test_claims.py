"""Each claim is put to made-up runs that behave as the paper says, and to runs that do not."""

import random
from dataclasses import replace

import pytest

from testbed.experiments.reproduce import example
from testbed.experiments.reproduce.cluster_delay import CLUSTER_DELAY
from testbed.experiments.reproduce.cluster_optimum import CLUSTER_OPTIMUM
from testbed.experiments.reproduce.cluster_video import CLUSTER_VIDEO
from testbed.experiments.reproduce.findings import Unjudged
from testbed.experiments.reproduce.judging import Quantity, Range, verdict_on
from testbed.experiments.reproduce.n12_psnr import N12_PSNR
from testbed.experiments.reproduce.points import Runs
from testbed.experiments.reproduce.toy_delay import TOY_DELAY
from testbed.experiments.reproduce.toy_rates import TOY_RATES
from testbed.experiments.reproduce.toy_video import TOY_VIDEO

TOY = [f"n{number}" for number in range(4, 13)]


def judged(experiment, world, quick=False):
    return experiment.judge(Runs({point: world(point) for point in experiment.points(quick)}))


def with_means(nodes, **more):
    keys = [key for key, value in next(iter(nodes.values())).items() if isinstance(value, float)]
    means = {key: sum(node[key] for node in nodes.values()) / len(nodes) for key in keys}
    return {"scheme": "inter", "nodes": nodes, **means, **more}


def delayed(delay, **more):
    return {"mean_delay": delay, "predicted_delay": delay, "decoded_fraction": 1.0, **more}


def watched(lost, **more):
    """Of 40 generations, the first `lost` are skipped."""
    psnr = [18.0] * lost + [40.0] * (40 - lost)
    counts = {"generations": 40, "skipped": lost, "psnr_by_generation": psnr}
    return {"decoded_fraction": 1 - lost / 40, "psnr_y": sum(psnr) / 40, **counts, **more}


def toy_delay(point, as_told):
    side, delays = point.bandwidth, dict.fromkeys(TOY, 0.4)
    if not as_told:
        slower = (1.1 if point.scheme == "inter" else 1) * (1 if point.centralized else 1.1)
        return with_means({name: delayed(slower * 12 / side) for name in TOY})
    delays["n11"] = 12 / min(side, 60)
    delays["n12"] = 18 / min(side, 60) if point.scheme == "inter" else 0.8
    return with_means({name: delayed(delay) for name, delay in delays.items()})


def toy_rates(point, as_told):
    side = min(point.bandwidth, 60)
    inflow = {"n7": {"s1": 28, "s2": side - 30}, "n9": {"s2": 28, "s3": side - 30}}
    inflow["n8"] = {"s1": 14, "s3": 14}
    if point.scheme == "inter":
        mixed = 28 * side / 60 - 3 * (point.centralized and side == 30)
        inflow["n8"] = {"s1+s3": mixed, "s3": 28 - mixed}
        inflow["n9"]["s3"] += 3 * (point.centralized and side == 30)
    if not as_told:
        inflow = {name: {"s1": point.bandwidth / 3} for name in inflow}
    links = [{"to": name, "rates": rates} for name, rates in inflow.items()]
    return with_means({name: delayed(10 / 28.5 if as_told else 0.7) for name in TOY}, links=links)


def cluster_delay(point, as_told):
    factors = (1, 0.8, 1) if as_told else (1.1, 1.1, 1.1)
    nodes = {
        f"c{index + 1}": delayed(
            0.3 * (factor if point.scheme == "inter" else 1), group=f"cluster{index + 1}"
        )
        for index, factor in enumerate(factors)
    }
    mixed = {"s1+s2": 5.0}
    links = [
        {"from": "c1", "to": "c2", "rates": mixed if as_told else {"s1": 5.0}},
        {"from": "c2", "to": "c2", "rates": mixed},
    ]
    return with_means(nodes, links=links)


def cluster_optimum(point, as_told):
    delay = 0.27 if point.centralized and as_told else 0.3
    return with_means({"c": delayed(delay, group="cluster2")}, proven_gap=0.1)


def toy_video(point, as_told):
    fast, patient = point.bandwidth > 607, point.playback_ms > 1200
    if as_told:
        lost = {"n12": 20 - 3 * patient if point.scheme == "intra" else 0 if fast else 3}
    else:
        lost = dict.fromkeys(TOY, 8 - 4 * patient if point.scheme == "inter" else 0 if fast else 2)
        lost["n12"] = 0
    return with_means({name: watched(lost.get(name, 0)) for name in TOY})


def cluster_video(point, as_told):
    lost = 0 if point.bandwidth > 600 else 4 if point.scheme == "inter" else 8
    if not as_told:
        lost = (12 if point.scheme == "inter" else 8) - 4 * (point.playback_ms > 1400)
    outer = watched(0 if as_told else 2)
    groups = {"cluster1": outer, "cluster2": watched(lost), "cluster3": outer}
    nodes = {"c2": watched(lost, starved=False)}
    return {"groups": groups, "nodes": nodes, "control_fraction": 0.01 if as_told else 0.2}


@pytest.mark.parametrize("as_told", [True, False])
@pytest.mark.parametrize(
    ("experiment", "world"),
    [
        (TOY_DELAY, toy_delay),
        (TOY_RATES, toy_rates),
        (CLUSTER_DELAY, cluster_delay),
        (CLUSTER_OPTIMUM, cluster_optimum),
        (TOY_VIDEO, toy_video),
        (N12_PSNR, toy_video),
        (CLUSTER_VIDEO, cluster_video),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_every_claim_can_hold_and_can_fail(experiment, world, as_told):
    claims = judged(experiment, lambda point: world(point, as_told)).claims
    assert claims
    assert [c for c in claims if c.verdict != ("held" if as_told else "not held")] == []


def test_a_mean_beyond_the_margin_is_not_enough_if_the_networks_disagree():
    def world(point):
        summary = cluster_optimum(point, as_told=True)
        summary["nodes"]["c"]["mean_delay"] = (
            0.2 if point.centralized and point.network == 1 else 0.3
        )
        return summary

    (claim,) = judged(CLUSTER_OPTIMUM, world).claims
    assert (claim.verdict, claim.measured) == ("too few runs to tell", "It is +5.0% ± 11.3%.")


def test_a_few_runs_without_a_loss_do_not_prove_that_there_is_none():
    whole = judged(TOY_VIDEO, lambda point: toy_video(point, True), quick=True).claims[1]
    assert "whole video" in whole.statement and whole.verdict == "too few runs to tell"


def test_schemes_that_never_differ_do_not_become_alike():
    def world(point):
        return cluster_video(replace(point, scheme="intra"), as_told=True)

    alike = judged(CLUSTER_VIDEO, world).claims[2]
    assert "alike" in alike.statement and alike.verdict != "held"


@pytest.mark.parametrize(("truth", "wrong"), [(0.0, "held"), (1e-9, "not held")])
def test_a_claim_on_its_very_border_is_seldom_misjudged(truth, wrong):
    draw = random.Random(1)

    def verdict():
        parts = [Quantity([draw.gauss(truth, 1) for _ in range(5)]) for _ in range(4)]
        ranges = [Range(part, above=0) for part in parts]
        return verdict_on(*(ranges[:1] if wrong == "held" else ranges))

    assert 0.015 < sum(verdict() == wrong for _ in range(2000)) / 2000 < 0.035


def test_starving_a_slow_viewer_is_not_counted_as_a_gain():
    def world(point):
        summary = cluster_delay(point, as_told=True)
        summary["nodes"]["c2"]["mean_delay"] = 0.3
        summary["nodes"]["slow"] = delayed(2.0, group="cluster2")
        if point.scheme == "inter":
            summary["nodes"]["slow"] |= {"mean_delay": None, "decoded_fraction": 0.0}
        return summary

    findings = judged(CLUSTER_DELAY, world)
    assert [claim.verdict for claim in findings.claims[:2]] == ["not held"] * 2
    assert findings.tables[0].rows[0] == ("117", "10 of 40", "0 of 40")


def test_toy_delays_are_not_judged_where_blocks_timed_out():
    with pytest.raises(Unjudged, match="timed out"):
        judged(TOY_DELAY, lambda point: toy_delay(point, True) | {"decoded_fraction": 0.99})


@pytest.mark.slow
def test_the_tables_agree_with_the_paper_but_for_one_slip():
    second, third, exact = example.TABLES.judge(Runs({})).claims
    assert second.verdict == "held"
    # 20 / (0.1824 + 0.2035 + 0.1439), by hand.
    assert third.verdict == "not held"
    assert third.measured == "7 of 8 agree; A, from s1+s3: 37.75 against the printed 37.6."
    assert exact.verdict == "held"


def test_the_tables_claims_fail_on_other_inputs(monkeypatch):
    unmixed = (0.3, 0.05, 0.05, 0, 0, 0, 0)
    monkeypatch.setattr(example, "TABLE_I", {"A": unmixed, "B": (0.3, 0.3, 0, 0.1, 0, 0, 0)})
    assert [claim.verdict for claim in example.TABLES.judge(Runs({})).claims] == ["not held"] * 3
