"""The manual keeps up with the commands, the source tree and the release."""

import re
import runpy

import pytest
import yaml

from testbed import __version__
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(scope="module")
def reference() -> str:
    return runpy.run_path(str(ROOT / "scripts/write_commands.py"))["page"]()


def test_the_command_reference_is_current(reference: str) -> None:
    stored = (ROOT / "docs/commands.md").read_text("utf-8")
    assert stored == reference, "run: python scripts/write_commands.py"


def test_the_reference_has_subcommands_and_no_hidden_options(reference: str) -> None:
    assert "nc-testbed topo import FILE [OPTIONS]" in reference
    assert r"| `--engine builtin\|ns3` | `builtin` |" in reference
    assert "--until-stdin-closes" not in reference


def test_the_readme_leads_to_every_page() -> None:
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT)})" not in readme] == []


def test_the_source_files_that_the_manual_names_exist() -> None:
    pattern = r"\b(?:node_agent|testbed|scripts|tests)/[\w/]+\.py\b"
    named = {path for page in PAGES for path in re.findall(pattern, page.read_text("utf-8"))}
    assert named
    assert [path for path in sorted(named) if not (ROOT / path).exists()] == []


def test_the_citation_names_this_release() -> None:
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == __version__
