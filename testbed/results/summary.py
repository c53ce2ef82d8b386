"""From the event log to summary.json. docs/results.md defines each figure."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from testbed.planning.distributed import Negotiated
from testbed.results.log import Record
from testbed.results.prediction import Summary, add_means, mean, predict, some
from testbed.results.recovery import recovery
from testbed.scenario.model import Scenario


def summarize(scenario: Scenario, records: Sequence[Record]) -> Summary:
    by_event: defaultdict[str, list[Record]] = defaultdict(list)
    for record in records:
        by_event[record["event"]].append(record)
    (job,) = by_event["job"]
    summary = predict(scenario, job["backend"], _first_rates(scenario, records), job["centralized"])
    summary["seed"] = job["seed"]
    summary["complete"] = bool(by_event["complete"])
    summary["error"] = next((record["text"] for record in by_event["failed"]), None)
    summary["workload"] = scenario.workload.timetable.kind
    for record in by_event["environment"]:
        facts = dict(record["facts"])
        summary["environment"]["versions"].update(facts.pop("versions", {}))
        summary["environment"].update(facts)
    _add_viewers(summary, by_event["scored"])
    _add_traffic(summary, scenario, by_event["counted"], by_event["channels"])
    summary["events"] = recovery(scenario, records)
    problems = [record["text"] for record in by_event["problem"]]
    if corrupt := [name for name, node in summary["nodes"].items() if node["corrupt"]]:
        problems.append(f"decoded bytes differ from the source's at {some(corrupt)}")
    summary["fidelity"] = {"ok": not problems, "problems": problems}
    for key in ("nodes", "links"):
        summary[key] = summary.pop(key)  # the long parts go last
    return summary


def _first_rates(scenario: Scenario, records: Sequence[Record]) -> Negotiated | None:
    inflow: dict[str, Record] = {}
    ends: dict[str, Record] = {}
    for record in records:
        if record["event"] == "rates":
            inflow[record["node"]] = record["inflow"]
        elif record["event"] == "negotiated":
            ends[record["node"]] = record
        elif record["event"] == "start":
            asked = [inflow.get(link.child, {}).get(link.parent, {}) for link in scenario.links]
            return Negotiated(
                [{int(packet_type): rate for packet_type, rate in each.items()} for each in asked],
                rounds=max(end["rounds"] for end in ends.values()),
                settled=all(end["settled"] for end in ends.values()),
                gap=max(end["gap"] for end in ends.values()),
            )
    return None


def _add_viewers(summary: Summary, scored: list[Record]) -> None:
    generations = {record["node"]: record["generations"] for record in scored}
    for name, node in summary["nodes"].items():
        wanted = [entry for entry in generations.get(name, []) if entry]
        decoded = [entry for entry in wanted if entry["digest"]]
        node.update(
            mean_delay=mean(entry["delay"] for entry in decoded),
            generations=len(wanted),
            decoded=len(decoded),
            decoded_fraction=len(decoded) / len(wanted) if wanted else None,
            corrupt=sum(entry["outcome"] == "corrupt" for entry in wanted),
            psnr_y=mean(entry["psnr_y"] for entry in wanted),
        )
    add_means(summary)
    nodes = summary["nodes"].items()
    if summary["workload"] == "blocks":
        short = [name for name, node in nodes if node["decoded"] < node["generations"]]
        cause = "Some blocks timed out at"
    else:
        short = [name for name, node in nodes if node["generations"] and not node["decoded"]]
        cause = "Nothing was decoded on time at"
    if short:
        summary["warnings"].append(
            f"{cause} {some(short)}. Measured delays count decoded generations only, so they "
            "look better than the network is."
        )


def _add_traffic(
    summary: Summary, scenario: Scenario, counted: list[Record], channels: list[Record]
) -> None:
    counts: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    rejected: Counter[str] = Counter()
    for record in counted:
        for neighbour, port in record["ports"].items():
            counts[record["node"], neighbour].update(
                {key: value for key, value in port.items() if key != "rejected"}
            )
            rejected.update(port["rejected"])
    frames = {tuple(record["link"]): record for record in channels}
    for link in summary["links"]:
        ends = (link["from"], link["to"])
        if ends not in counts or ends[::-1] not in counts:
            keys = ("sent", "filler", "lost", "received", "innovative", "control_bytes")
            link.update(dict.fromkeys(keys))
        else:
            parent, child = counts[ends], counts[ends[::-1]]
            link.update(
                sent=parent["data_sent"],
                filler=parent["filler"],
                lost=parent["data_sent"] - child["data_received"],
                received=child["data_received"],
                innovative=child["innovative"],
                control_bytes=parent["control_bytes"] + child["control_bytes"],
            )
        link["frames"] = frames.get(ends) and {k: frames[ends][k] for k in ("forward", "reverse")}
    data_bytes = sum(link["sent"] or 0 for link in summary["links"]) * scenario.frame_size
    control_bytes = sum(link["control_bytes"] or 0 for link in summary["links"])
    summary["control_fraction"] = control_bytes / data_bytes if data_bytes else None
    summary["rejected_frames"] = dict(rejected)
    if rejected:
        reasons = ", ".join(f"{count} {reason}" for reason, count in rejected.items())
        summary["warnings"].append(f"Nodes dropped frames that they could not use: {reasons}.")
