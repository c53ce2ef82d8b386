"""`reproduce`: the paper's tables and experiments."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli import common

if TYPE_CHECKING:
    from testbed.results.records.experiments import ReproductionSummary


_MARKS = {"held": "held", "not held": "NOT HELD", "too few runs to tell": "too few"}


def reproduce(
    experiment: Annotated[
        str | None,
        typer.Argument(metavar="[EXPERIMENT]", help="The experiment to run. Default: all of them."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Use fewer points and repeats.")] = False,
    backend: Annotated[
        str, typer.Option(metavar="simulate|run", help="`run` emulates in real time, for hours.")
    ] = "simulate",
    engine: Annotated[
        str,
        typer.Option(metavar="builtin|ns3", help="The simulator. The paper used ns-3."),
    ] = "builtin",
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Runs at once. Default: one for each core.")
    ] = None,
    out: common.OutOption = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Repeat the paper's experiments, and judge each of its claims.

    The experiments are tables, toy-delay, toy-rates, cluster-delay, cluster-optimum, toy-video,
    n12-psnr and cluster-video. After an interruption, give the same --out to go on.

    \b
    Examples:
      nc-testbed reproduce --quick
      sudo nc-testbed reproduce n12-psnr --quick --backend run
    """
    from testbed.experiments.reproduce import running

    summary, folder = running.reproduce(
        experiment, out, quick=quick, backend=backend, engine=engine, jobs=jobs, overwrite=overwrite
    )
    if as_json:
        common.print_json(summary)
    else:
        _print_claims(summary)
    print(f"Results are in {folder}", file=sys.stderr)
    raise typer.Exit(0 if summary["complete"] else 1)


def _print_claims(summary: "ReproductionSummary") -> None:
    for experiment in summary["experiments"]:
        print(f"{experiment['title']} ({experiment['name']})")
        for claim in experiment["claims"]:
            verdict = _MARKS[claim["verdict"]]
            print(f"  {verdict:8}  {claim['statement']}\n{'':12}{claim['measured']}")
        if experiment["error"]:
            print(f"  Not judged: {experiment['error']}.")
        for failure in experiment["failures"]:
            print(f"    {failure['error']}")
        print()
    print(summary["conclusion"], *summary["warnings"], sep="\n")
