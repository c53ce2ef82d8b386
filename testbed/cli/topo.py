"""`nc-testbed topo`: commands that write a scenario."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import SeedOption
from testbed.errors import InputError

topo = typer.Typer(
    rich_markup_mode=None, no_args_is_help=True, help="Generate or import a scenario."
)

FileOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="Write to this file. Default: standard output."),
]
ReplaceOption = Annotated[bool, typer.Option("--overwrite", help="Replace an existing --out.")]
VideoOption = Annotated[
    bool, typer.Option("--video", help="Stream video. Default: time single blocks.")
]


@topo.command()
def cluster(
    seed: SeedOption = 0,
    sizes: Annotated[str, typer.Option(metavar="A,B,C", help="Nodes in each cluster.")] = "9,12,9",
    width: Annotated[int, typer.Option(min=1, help="Nodes in a stage of a cluster.")] = 3,
    sources: Annotated[int, typer.Option(min=1, help="Number of sources.")] = 3,
    video: VideoOption = False,
    out: FileOption = None,
    overwrite: ReplaceOption = False,
) -> None:
    """Generate one of the paper's clustered networks.

    \b
    Example:
      nc-testbed topo cluster --seed 7 --out seven.yaml
      nc-testbed simulate seven.yaml --set bridge=234kbps
    """
    from testbed.topology.cluster import cluster_yaml

    parts = re.split(r"[,\s]+", sizes.strip())
    if not all(part.isdecimal() and len(part) < 10 for part in parts):
        raise InputError(f"--sizes {sizes}: whole numbers are needed. Write them like 9,12,9.")
    text = cluster_yaml(seed, [int(part) for part in parts], video, width=width, sources=sources)
    _write(text, out, overwrite)


@topo.command("import")
def import_(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="GraphML, GML, node-link JSON or edge-list CSV.")
    ],
    source: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE", help="Attach a source to this node. Repeat it for each."),
    ] = None,
    sources: Annotated[
        int | None,
        typer.Option(min=1, help="Sources in all; the seed places the rest. Default: 3."),
    ] = None,
    seed: SeedOption = 0,
    rate: Annotated[
        str | None,
        typer.Option(
            "--rate", metavar="RATE", help="Scale speeds so that the median link has this."
        ),
    ] = None,
    geo_delay: Annotated[
        bool, typer.Option("--geo-delay", help="Take delays from the nodes' coordinates.")
    ] = False,
    directed: Annotated[
        bool, typer.Option("--directed", help="Keep the direction of each row of an edge list.")
    ] = False,
    video: VideoOption = False,
    out: FileOption = None,
    overwrite: ReplaceOption = False,
) -> None:
    """Turn a real topology into a scenario that runs, and say what was assumed.

    \b
    Example:
      nc-testbed topo import Abilene.graphml --source Seattle --source Atlanta --out abilene.yaml
    """
    from testbed.topology.importing.convert import Choices, import_topology

    choices = Choices(tuple(source or ()), sources, seed, rate, geo_delay, directed, video)
    text, notes = import_topology(file, choices)
    _write(text, out, overwrite)
    # On a terminal, the notes are already to be seen at the top of the scenario.
    if out or not sys.stdout.isatty():
        print("\n".join(notes), file=sys.stderr)


def _write(text: str, out: Path | None, overwrite: bool) -> None:
    from testbed.results.replacing import write_chosen
    from testbed.scenario.loading import parse

    try:
        warnings = parse(text).warnings
    except InputError as error:
        causes = re.sub(r"(?m)^scenario:\d+: ", "", str(error))
        raise InputError(f"This network cannot be run:\n{causes}") from None
    if out is None:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()
    else:
        write_chosen(out, text.encode(), overwrite)
        print(f"Wrote {out}", file=sys.stderr)
    for warning in warnings:
        print("warning:", warning.partition(": ")[2], file=sys.stderr)
