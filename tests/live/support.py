from testbed import api
from testbed.scenario.loading import parse
from tests.conftest import CASES

CHAIN, BUTTERFLY = CASES / "live-chain.yaml", CASES / "live-butterfly.yaml"
SCHEMES = ["window", "arq", "inter", "intra", "adaptive", "fec"]

ONE_LINK = """
scheme: window
payload: 500
workload: {kind: live, duration: 3 s, latency: 400 ms}
sources: {s: {rate: 200 pps, traffic: 50 pps}}
nodes: {v: {wants: s}}
links: [{from: s, to: v, rate: 400 pps, delay: 10 ms}]
"""

TWO_PATHS = """
scheme: window
payload: 500
workload: {kind: live, duration: 6 s, latency: 150 ms}
sources: {s: {rate: 300 pps, traffic: 100 pps}}
nodes: {a: {}, b: {}, v: {wants: s}}
link_defaults: {rate: 300 pps, loss: 2%, delay: 10 ms}
links: [{from: s, to: a}, {from: s, to: b, delay: 20 ms}, {from: a, to: v}, {from: b, to: v}]
"""


def scenario(source, *overrides):
    if isinstance(source, str):
        return parse(source, overrides=overrides)
    return api.load(source, overrides)


def simulate(source, *overrides, seed=0):
    return api.simulate(scenario(source, *overrides), seed=seed).summary


def missed(summary, viewer="v"):
    return 1 - summary["nodes"][viewer]["decoded_fraction"]
