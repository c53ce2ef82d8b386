"""Options and output that the commands share."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from testbed.results.records.run import AllocationSummary, RunSummary
    from testbed.scenario.model import Scenario

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A YAML file, or the name of a shipped scenario.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a param, or a dotted path such as scheme=intra."
    ),
]
SeedOption = Annotated[int, typer.Option("--seed", min=0, help="Seed for all random choices.")]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Result folder. Default: a new one in ./results."),
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace the results that --out already holds.")
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON document and nothing else.")
]
CentralizedOption = Annotated[
    bool, typer.Option("--centralized", help="Use the optimum for the whole network.")
]
TimeLimitOption = Annotated[
    float,
    typer.Option(
        "--time-limit", metavar="SECONDS", help="Stop each search of --centralized after this time."
    ),
]


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def load_scenario(scenario: str, overrides: list[str] | None) -> "Scenario":
    from testbed.scenario.loading import load

    loaded = load(scenario, overrides or ())
    for warning in loaded.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return loaded


def show(summary: "RunSummary | AllocationSummary", as_json: bool) -> None:
    if as_json:
        print_json(summary)
    else:
        from testbed.results.terminal import print_summary

        print_summary(summary)
