"""Sets aside a failed emulation test if its run lost fidelity for the machine's speed alone.

With `--too-slow FILE`, such a test is skipped, and gets a line in the file: its name, a tab and the
problem. scripts/test then runs it once more with `--second-run`, in which the `slowdown` fixture
slows time down, as a user would be told to. Any other failure stands.
"""

import json
from pathlib import Path

import pytest

from testbed.backends.mininet.fidelity.checks import is_about_speed

SECOND_SLOWDOWN = 4
"""A busy host stalls a virtual machine for up to about 80 ms, which then counts as a short wait."""


def pytest_addoption(parser):
    parser.addoption("--too-slow", type=Path, metavar="FILE", help=__doc__.splitlines()[0])
    parser.addoption("--second-run", action="store_true", help="Slows time down where it can.")


@pytest.fixture(scope="session")
def is_second_run(pytestconfig):
    return pytestconfig.getoption("second_run")


@pytest.fixture(scope="session")
def slowdown(is_second_run):
    """For each test that needs fidelity, unless real programs or keystrokes keep its time."""
    return SECOND_SLOWDOWN if is_second_run else 1


def problems_in(folder):
    """Of every run that is stored below the folder, alone or as a trial of an experiment."""
    for path in [*folder.rglob("summary.json"), *folder.rglob("runs/*.json")]:
        try:
            stored = json.loads(path.read_bytes())
        except (OSError, ValueError):
            continue  # tests damage folders on purpose
        summary = stored.get("summary") or stored
        yield from summary.get("fidelity", {}).get("problems", ())


def problems_of(item):
    """A test's runs are in its temporary folder, or are a fixture's result or measurement."""
    for value in item.funcargs.values():
        yield from getattr(value, "problems", ())
        if isinstance(folder := getattr(value, "folder", value), Path):
            yield from problems_in(folder)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    listing = item.config.getoption("too_slow")
    if listing and report.failed and call.when == "call" and item.get_closest_marker("mininet"):
        problems = [] if item.get_closest_marker("overloads") else list(problems_of(item))
        if problems and all(map(is_about_speed, problems)):
            with listing.open("a", encoding="utf-8") as lines:
                print(item.nodeid, problems[0], sep="\t", file=lines)
            report.outcome = "skipped"
            report.longrepr = (str(item.path), item.location[1] + 1, f"to repeat: {problems[0]}")
    return report
