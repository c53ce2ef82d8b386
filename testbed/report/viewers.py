"""What each viewer got of each generation, from the event log."""

from testbed.results.folder import Result
from testbed.results.records.events import Generations, ScoredRecord, select
from testbed.results.records.run import RunSummary

Scored = dict[str, Generations]
"""Each viewer's generations, by its name."""


def scored_viewers(result: Result) -> Scored:
    """Leaves out viewers that the summary does not count: a run can be killed between the two."""
    nodes = result.summary["nodes"]
    return {
        record["node"]: record["generations"]
        for record in select(result.events, ScoredRecord)
        if nodes[record["node"]]["generations"]
    }


def worst_first(summary: RunSummary, scored: Scored) -> list[str]:
    nodes = summary["nodes"]
    return sorted(scored, key=lambda n: (nodes[n]["decoded_fraction"], nodes[n]["psnr_y"] or 0))
