"""The tables in the report of a run."""

from testbed.report.page import Cell, Mark, Table
from testbed.report.wording import NOTHING, number, percent
from testbed.results.figures import figure_of, latency_words
from testbed.results.records.run import MeasuredMeans, MeasuredNode, RunSummary
from testbed.scenario.model import Scenario
from testbed.words import some

_MOST_ROWS_OPEN = 16
_SCORES = (("psnr_y", "Y-PSNR (dB)", ".1f"), ("ssim", "SSIM", ".3f"), ("vmaf", "VMAF", ".1f"))


def viewer_table(summary: RunSummary) -> Table:
    video = summary["workload"] != "blocks"
    scores = [each for each in _SCORES if figure_of(summary, each[0]) is not None]

    def figures(of: MeasuredMeans) -> list[Cell]:
        cells: list[Cell] = [latency_words(of, "p50", NOTHING), latency_words(of, "p95", NOTHING)]
        cells += [number(of.get("cost"), ".2f"), number(of["mean_delay"])]
        if not video:
            bound = number(figure_of(of, "cut_bound")) if "cut_bound" in of else ""
            return [*cells, number(of["predicted_delay"]), bound]
        freezes = of.get("freezes")
        frozen = (
            f"{freezes['count']} ({freezes['seconds']:.4g} s)"
            if freezes and freezes["count"]
            else NOTHING
        )
        return [*cells, frozen, *(number(figure_of(of, key), form) for key, _, form in scores)]

    rows = [
        [name, node["wants"] or "relay", _decodes_from(node), _on_time(node), *figures(node)]
        for name, node in summary["nodes"].items()
    ]
    named: list[tuple[str, MeasuredMeans]] = [*summary["groups"].items(), ("Mean of all", summary)]
    totals: list[list[Cell]] = [
        [name, "", "", percent(means["decoded_fraction"]), *figures(means)] for name, means in named
    ]
    headings = ["Node", "Wants", "Decodes from", "On time", "Latency p50 (s)", "p95 (s)", "Cost"]
    last = ["Freezes", *(each[1] for each in scores)] if video else ["Predicted (s)", "Bound (s)"]
    return Table([*headings, "Delay (s)", *last], rows, 3, totals)


def _decodes_from(node: MeasuredNode) -> Cell:
    return Mark("starved", "bad") if node["starved"] else node["decodes_from"] or NOTHING


def _on_time(node: MeasuredNode) -> Cell:
    if not node["generations"]:
        return NOTHING
    text = f"{node['decoded']}/{node['generations']}"
    if node["corrupt"]:
        return Mark(f"{text}, {node['corrupt']} corrupt", "bad")
    if node["decoded"] < node["generations"]:
        return Mark(text, "unsure" if node["decoded"] else "bad")
    return text


def link_table(summary: RunSummary, scenario: Scenario) -> Table:
    def share(part: int | None, whole: int | None) -> str:
        return percent(part / whole) if whole and part is not None else NOTHING

    rows = [
        (
            f"{link['from']} → {link['to']}",
            ", ".join(f"{name} {rate:.1f}" for name, rate in link["rates"].items()) or "idle",
            number(scenario.goodput(planned), ".1f"),
            number(link["sent"], ","),
            share(link["lost"], link["sent"]),
            share(link["innovative"], link["received"]),
        )
        for link, planned in zip(summary["links"], scenario.links, strict=True)
    ]
    headings = ("Link", "Rates (packets/s)", "Goodput", "Data frames", "Lost", "Innovative")
    return Table(headings, rows, left=2, folded="Rates and frame counts of every link")


def event_table(summary: RunSummary) -> Table:
    rows = [
        (
            str(index + 1),
            f"{event['at']:.2f}",
            event["label"],
            some(event["cut_off"]) or NOTHING,
            some([f"{name} ({lost})" for name, lost in event["lost"].items() if lost]) or NOTHING,
            number(event["noticed_after"]),
            number(event["settled_after"]),
            number(event["predicted_delay"]),
        )
        for index, event in enumerate(summary["events"])
    ]
    lost = "Datagrams lost" if summary["workload"] == "live" else "Generations lost"
    headings = ["", "At (s)", "Event", "Cut off", lost]
    headings += ["Noticed after (s)", "Settled after (s)", "Predicted delay (s)"]
    folded = f"All {len(rows)} events" if len(rows) > _MOST_ROWS_OPEN else ""
    return Table(headings, rows, left=5, folded=folded)
