"""`validate`: does the simulation agree with an emulation, ns-3 or your own simulator?"""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli import common
from testbed.cli.stream import ReportOption
from testbed.cli.sweep import JobsOption, result_folder
from testbed.errors import InputError


def validate(
    scenario: common.ScenarioArgument,
    against: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Judge your own simulator's results.")
    ] = None,
    emulate: Annotated[
        bool | None,
        typer.Option("--emulate/--no-emulate", help="Run on Mininet. Default: unless --against."),
    ] = None,
    engine: Annotated[
        str, typer.Option(metavar="builtin|ns3", help="With ns3, compare ns-3 as well.")
    ] = "builtin",
    repeats: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Runs on each side. Default: 5 to 10, by length."),
    ] = None,
    delay_tolerance: Annotated[
        str, typer.Option(metavar="PERCENT", help="Mean delays agree within this share.")
    ] = "5%",
    on_time_tolerance: Annotated[
        str, typer.Option(metavar="PERCENT", help="On the share of generations on time, in points.")
    ] = "2%",
    overrides: common.SetOption = None,
    seed: common.SeedOption = 0,
    centralized: common.CentralizedOption = False,
    time_limit: common.TimeLimitOption = 30.0,
    jobs: JobsOption = None,
    out: common.OutOption = None,
    overwrite: common.OverwriteOption = False,
    report: ReportOption = True,
    as_json: common.JsonOption = False,
) -> None:
    """Model, simulation and emulation side by side, with a verdict.

    The exit status is 0 if they agree, and 1 if they differ, a run failed, or there are too few
    runs to tell. The same command with the same --out and more --repeats adds runs.

    \b
    Examples:
      sudo nc-testbed validate toy
      nc-testbed validate toy-delay --against mine.csv
    """
    from testbed.batch.trials import Method
    from testbed.experiments import validate as work
    from testbed.experiments.statistics.comparison import Tolerances
    from testbed.experiments.statistics.equivalence import AGREE
    from testbed.experiments.terminal import print_validation

    tolerances = Tolerances(
        _tolerance("--delay-tolerance", delay_tolerance),
        _tolerance("--on-time-tolerance", on_time_tolerance),
    )
    reference = Method("simulator", centralized, time_limit)
    question = work.Question.of_options(against, emulate, engine, tolerances, reference)
    loaded = common.load_scenario(scenario, overrides)
    with result_folder(out, f"{loaded.name}-validation") as folder:
        summary = work.validate(
            loaded,
            question,
            folder,
            repeats=repeats,
            seed=seed,
            jobs=jobs,
            overwrite=overwrite,
            report=report,
        )
        (common.print_json if as_json else print_validation)(summary)
    raise typer.Exit(0 if summary["verdict"] == AGREE else 1)


def _tolerance(option: str, text: str) -> float:
    from testbed.scenario.parsing.units import split_quantity

    try:
        amount, unit = split_quantity(text, "5%")
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    share = float(amount / 100 if unit else amount)
    if unit.lower() not in ("", "%", "percent", "points") or not 1e-9 < share < 1:
        raise InputError(f"{option} {text}: give more than 0% and less than 100%, like 5% or 0.05.")
    return share
