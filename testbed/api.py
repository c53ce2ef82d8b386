"""The public Python API, for notebooks and scripts. docs/api.md describes it.

Only the names in `__all__` are kept stable from release to release.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from testbed.backends.choice import emulation, simulation
from testbed.errors import InputError, RunError
from testbed.results.allocation import allocation_summary
from testbed.results.folder import Result, claim_folder, fresh_folder, read_results
from testbed.results.records.run import AllocationSummary
from testbed.runner import Options, perform
from testbed.scenario import loading
from testbed.scenario.model import Scenario

__all__ = [
    "InputError",
    "Result",
    "RunError",
    "allocate",
    "load",
    "read_results",
    "run",
    "simulate",
]


def load(scenario: str | Path, overrides: Mapping[str, object] | Sequence[str] = ()) -> Scenario:
    """Read a file or a shipped scenario. `overrides` are those of --set: {"side": "60 pps"}."""
    if isinstance(overrides, Mapping):
        overrides = [f"{key}={value}" for key, value in overrides.items()]
    return loading.load(scenario, [overrides] if isinstance(overrides, str) else overrides)


def allocate(
    scenario: Scenario | str | Path,
    *,
    centralized: bool = False,
    solver: str = "fast",
    exact: bool = False,
    time_limit: float = 30.0,
) -> AllocationSummary:
    """Rates and predicted delays, as `allocate --json` prints them."""
    return allocation_summary(_loaded(scenario), centralized, solver, exact, time_limit)


def simulate(
    scenario: Scenario | str | Path,
    *,
    seed: int = 0,
    out: str | Path | None = None,
    overwrite: bool = False,
    report: bool = True,
    engine: str = "builtin",
    centralized: bool = False,
    time_limit: float = 30.0,
) -> Result:
    """Run on a virtual clock. Nothing is stored unless `out` names a folder."""
    options = Options(seed, centralized, time_limit, report=report)
    claim = None if out is None else _claim(out, overwrite)
    return perform(_loaded(scenario), simulation(engine), options, claim)


def run(
    scenario: Scenario | str | Path,
    *,
    seed: int = 0,
    out: str | Path | None = None,
    overwrite: bool = False,
    report: bool = True,
    centralized: bool = False,
    time_limit: float = 30.0,
) -> Result:
    """Emulate on Mininet, into `out` or a new folder under ./results.

    Check `summary["fidelity"]["ok"]` before using the numbers.
    """
    loaded = _loaded(scenario)
    options = Options(seed, centralized, time_limit, report=report)
    claim = functools.partial(fresh_folder, loaded.name) if out is None else _claim(out, overwrite)
    return perform(loaded, emulation(loaded), options, claim)


def _loaded(scenario: Scenario | str | Path) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load(scenario)


def _claim(out: str | Path, overwrite: bool) -> Callable[[], Path]:
    return functools.partial(claim_folder, Path(out), overwrite)
