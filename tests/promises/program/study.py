"""A user's program, written from docs/api.md of commit 8153226. See ../README.md.

`study.py PART` prints, as JSON, what that part found. It writes into the current folder.
"""

import json
import sys
from pathlib import Path

import own_schemes

from testbed import api
from testbed.api import InputError, Result, RunError

NETWORK = Path(__file__).with_name("network.yaml")


def on_time(result):
    return {name: node["decoded"] for name, node in result.summary["nodes"].items()}


def outline(result):
    assert isinstance(result, Result)
    summary = result.summary
    return {
        **{key: summary[key] for key in ("backend", "scheme", "seed", "complete", "centralized")},
        "decoded": on_time(result),
        "decoded events": sum(event["event"] == "decoded" for event in result.events),
        "corrupt": sum(node["corrupt"] for node in summary["nodes"].values()),
        "rates": [link["rates"] for link in summary["links"]],
        "folder": result.folder and result.folder.name,
        "report": bool(result.folder) and (result.folder / "report.html").exists(),
    }


def refusal(function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except (InputError, RunError) as error:
        return "InputError" if isinstance(error, InputError) else "RunError"
    return None


def functions():
    narrow = api.load(scenario=NETWORK, overrides={"last": "40 pps", "workload.count": 2})
    listed = api.load(str(NETWORK), ["last=40pps", "scheme=intra"])
    keywords = {"engine": "builtin", "centralized": True, "time_limit": 20.0}
    in_memory = api.simulate(NETWORK)
    first = api.simulate(scenario=narrow, seed=3, out="first", overwrite=False, report=False)
    found = {"in memory": outline(in_memory), "first": outline(first)}
    found["not overwritten"] = refusal(api.simulate, narrow, out="first")
    second = api.simulate(
        narrow, seed=4, out=Path("first"), overwrite=True, report=True, **keywords
    )
    read = api.read_results(folder="first")
    again = api.simulate(read.scenario, seed=4, **keywords)
    Path("blocked").mkdir()
    return found | {
        "second": outline(second),
        "read back": [read.summary == second.summary, read.events == second.events],
        "repeatable": again.summary["nodes"] == second.summary["nodes"],
        "shipped": api.allocate("butterfly")["predicted_delay"],
        "allocated": api.allocate(listed)["nodes"],
        "exact": api.allocate(scenario=listed, solver="reference", exact=True)["exact_delay"],
        "centralized": api.allocate(
            narrow, centralized=True, solver="fast", exact=False, time_limit=20.0
        )["predicted_delay"],
        "bad override": refusal(api.load, NETWORK, {"last": "wide"}),
        "no results": refusal(api.read_results, "blocked"),
    }


def simulated(scheme):
    return api.simulate(api.load(NETWORK, {"scheme": scheme}), seed=1)


def schemes():
    even, half = simulated("own_schemes:EvenShares"), simulated("own_schemes:HalfSpeed")
    return {
        "even": outline(even),
        "seen": own_schemes.SEEN,
        "half": outline(half),
        "half is slower": half.summary["mean_delay"]
        > 1.4 * simulated("intra").summary["mean_delay"],
        "selfish": outline(simulated("own_schemes:Selfish")),
    }


def widening():
    """A forwarder that sends at `line_rate` uses a link that has become five times as fast."""
    result = api.simulate(NETWORK.with_name("widening.yaml"), seed=1)
    delays = [event["delay"] for event in result.events if event["event"] == "decoded"]
    return {
        "line_rate": own_schemes.SEEN["plan"]["s"]["ports"][0]["line_rate"],
        "last block is twice as fast": delays[-1] < delays[0] / 2,
    }


def emulated():
    scenario = api.load(NETWORK, {"scheme": "own_schemes:EvenShares"})
    keywords = {"overwrite": True, "report": False, "centralized": False, "time_limit": 20.0}
    return outline(api.run(scenario=scenario, seed=1, out="emulated", **keywords))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (functions, schemes, widening, emulated)}
    print(json.dumps(parts[sys.argv[1]](), indent=1, sort_keys=True))
