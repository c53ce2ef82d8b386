"""`nc-testbed compile`."""

import os
import shutil
import sys

from testbed.errors import RunError

_TRIAL = """
workload: {kind: live, duration: 1 s, latency: 300 ms}
sources: {a: {rate: 80 pps, traffic: 40 pps}, b: {rate: 80 pps, traffic: 40 pps}}
nodes: {m: {}, u: {wants: a}, v: {wants: b}}
link_defaults: {rate: 100 pps, loss: 10%, delay: 10 ms, jitter: 2 ms}
links: [{from: a, to: m}, {from: b, to: m}, {from: m, to: u}, {from: m, to: v}, {from: a, to: v}]
"""


def compile_source() -> None:
    """Compile the nodes and the simulator, which makes runs faster and changes no result.

    A build is used until you edit the source. It needs a C compiler and Python's headers.

    \b
    Example:
      nc-testbed compile
    """
    from testbed.compiling.building import build
    from testbed.compiling.loading import find_build

    if (folder := find_build()) is None:
        print("Compiling, which takes about two minutes", file=sys.stderr)
        folder = build()
        try:
            _check_against_source()
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
    print(f"The build is in {folder}")


def _check_against_source() -> None:
    """Another compiler or processor than those that were tested must not change a result."""
    from node_agent.schemes import BUILT_IN
    from testbed import api
    from testbed.compiling.loading import SWITCH
    from testbed.scenario.loading import parse

    for scheme in (*BUILT_IN, "window"):
        logs = []
        for form in "01":
            os.environ[SWITCH] = form
            events = api.simulate(parse(_TRIAL, [f"scheme={scheme}"])).events
            logs.append([each for each in events if each["event"] != "environment"])
        if logs[0] != logs[1]:
            raise RunError(
                f"the build gave other results than the source with {scheme}, and was removed. "
                "Everything also works uncompiled."
            )
