"""`sweep`: a grid of runs."""

import contextlib
import shlex
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli import common
from testbed.cli.stream import ReportOption, VmafOption, with_vmaf
from testbed.errors import RunError

JobsOption = Annotated[
    int | None, typer.Option("--jobs", min=1, metavar="N", help="Runs at once. Default: all cores.")
]
EngineOption = Annotated[
    str, typer.Option(metavar="builtin|ns3", help="Whose clock and links --backend simulate uses.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
]


def sweep(
    scenario: common.ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="An axis of the grid: any key that --set takes."),
    ] = None,
    repeats: Annotated[
        int, typer.Option(min=1, metavar="N", help="Runs of each point, seeded from --seed up.")
    ] = 3,
    backend: Annotated[
        str, typer.Option(metavar="simulate|run|allocate", help="What to do at each point.")
    ] = "simulate",
    engine: EngineOption = "builtin",
    overrides: common.SetOption = None,
    seed: common.SeedOption = 0,
    centralized: common.CentralizedOption = False,
    time_limit: common.TimeLimitOption = 30.0,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    out: common.OutOption = None,
    overwrite: common.OverwriteOption = False,
    vmaf: VmafOption = False,
    report: ReportOption = True,
    as_json: common.JsonOption = False,
) -> None:
    """Run a grid of settings, with repeats and confidence intervals.

    The same command with the same --out resumes, and tries failed runs again.

    \b
    Example:
      nc-testbed sweep toy-delay --vary side=30pps,50pps,70pps \\
          --vary scheme=inter,intra --repeats 5 --out side
    """
    from testbed.backends.choice import backend_name
    from testbed.batch.trials import Method
    from testbed.experiments import sweep as work
    from testbed.experiments.grid import parse_axes
    from testbed.experiments.terminal import print_sweep

    with result_folder(out, f"{Path(scenario).stem}-sweep") as folder:
        summary = work.sweep(
            scenario,
            parse_axes(vary or ()),
            folder,
            overrides=with_vmaf(overrides, vmaf),
            repeats=repeats,
            seed=seed,
            method=Method(backend_name(backend, engine), centralized, time_limit),
            jobs=jobs,
            scheduler=scheduler,
            overwrite=overwrite,
            report=report,
        )
        (common.print_json if as_json else print_sweep)(summary)
    raise typer.Exit(1 if summary["failed"] else 0)


@contextlib.contextmanager
def result_folder(out: Path | None, name: str) -> Iterator[Callable[[], Path]]:
    """Gives the folder when it is asked for, and says in the end where the results are."""
    from testbed.results.folder import fresh_folder

    chosen: list[Path] = []

    def choose() -> Path:
        chosen.append(out or fresh_folder(name))
        return chosen[0]

    try:
        yield choose
    except (RunError, KeyboardInterrupt):
        if chosen:
            where = f"--out {shlex.quote(str(chosen[0]))} and no --overwrite"
            print(f"Stopped early. To go on, run the same command with {where}", file=sys.stderr)
        raise
    print(f"Results are in {chosen[0]}", file=sys.stderr)
