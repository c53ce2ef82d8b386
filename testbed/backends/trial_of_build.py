"""Tries a new build before it is kept: `python -m` this module, with the build's folder.

Another compiler or processor than those that were tested must not change a result.
"""

import sys
from pathlib import Path

from node_agent.schemes import built_in_traits, schemes_for
from testbed.backends.job import Job
from testbed.compiling.fingerprints import write_fingerprints
from testbed.compiling.loading import in_form, load
from testbed.planning.plans import node_plans
from testbed.results.log import EventLog
from testbed.scenario.loading import parse

_WORKLOADS = {"live": "duration: 1 s, latency: 300 ms", "blocks": "count: 1"}
_SOURCES = {"live": "traffic: 40 pps", "blocks": "block: 6"}
_NETWORK = """
nodes: {m: {}, u: {wants: a}, v: {wants: b}}
link_defaults: {rate: 100 pps, loss: 10%, delay: 10 ms, jitter: 2 ms}
links: [{from: a, to: m}, {from: b, to: m}, {from: m, to: u}, {from: m, to: v}, {from: a, to: v}]
"""


def _events(scheme: str, kind: str, compiled: bool) -> object:
    source = f"{{rate: 80 pps, {_SOURCES[kind]}}}"
    text = f"workload: {{kind: {kind}, {_WORKLOADS[kind]}}}\nsources: {{a: {source}, b: {source}}}"
    options = [
        f"options.{scheme}.{name}={'30%' if option.unit else int(option.least) + 2}"
        for name, option in built_in_traits(scheme).options.items()
    ]
    scenario = parse(text + _NETWORK, [f"scheme={scheme}", *options])
    job = Job(scenario, node_plans(scenario), [], 0, EventLog(scenario), None, None)
    in_form("testbed.backends.simulator", compiled).simulate(job)
    return job.log.records


def main(build: Path) -> None:
    write_fingerprints(build)
    load(build)
    for kind in _WORKLOADS:
        for scheme in schemes_for(kind):
            if _events(scheme, kind, compiled=True) != _events(scheme, kind, compiled=False):
                sys.exit(f"error: it gave other results than the source with {scheme}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
