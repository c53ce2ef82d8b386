"""Programs and command lines written for commit 8153226 keep working."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.promises import surfaces
from tests.promises.support import expected, losses

PROGRAM = Path(__file__).with_name("program")
ENVIRONMENT = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, (ROOT, PROGRAM)))}


def study(part, folder):
    done = subprocess.run(
        [sys.executable, "-B", PROGRAM / "study.py", part],
        cwd=folder,
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=600,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout)


@pytest.mark.parametrize("part", ["functions", "schemes"])
def test_an_old_program_finds_what_it_found(part, tmp_path):
    lost = losses(expected(f"study-{part}.json"), study(part, tmp_path))
    # Runs could beat the first release's cut_bound, so it was a wrong result and is corrected.
    assert [each for each in lost if "/cut_bound was " not in each] == []


def test_an_old_forwarder_that_sends_at_the_line_rate_uses_a_widened_link(tmp_path):
    then, now = expected("study-widening.json"), study("widening", tmp_path)
    # The program reads this one at the start, when the later rate was the future given away.
    assert (then.pop("line_rate"), now["line_rate"]) == (100, 20)
    assert losses(then, now) == []


@pytest.mark.mininet
def test_an_old_program_runs_its_own_scheme_on_mininet(tmp_path):
    simulated = expected("study-schemes.json")["even"]
    promised = simulated | {"backend": "mininet", "folder": "emulated"}
    assert losses(promised, study("emulated", tmp_path)) == []


def test_the_manuals_scheme_runs_from_the_command_line(cli):
    arguments = ("--set", "scheme=own_schemes:Selfish", "--no-report", "--json")
    done = cli("simulate", PROGRAM / "network.yaml", *arguments, env=ENVIRONMENT)
    summary = json.loads(done.stdout)
    decoded = {name: node["decoded"] for name, node in summary["nodes"].items()}
    assert decoded == expected("study-schemes.json")["selfish"]["decoded"]


def test_every_function_takes_what_it_took():
    old, new = expected("functions.json"), surfaces.functions()
    assert losses(old, new) == []
    for name, parameters in old.items():
        by_place = [key for key, each in parameters.items() if each["kind"] != "KEYWORD_ONLY"]
        assert list(new[name])[: len(by_place)] == by_place
        added = [each for key, each in new[name].items() if key not in parameters]
        assert not any("empty" in each["default"] for each in added), name


def test_every_command_and_option_is_still_there():
    old, new = expected("commands.json"), surfaces.commands()
    assert losses(old, new) == []
    for name, command in old.items():
        added = {k: each for k, each in new[name]["options"].items() if k not in command["options"]}
        assert [option for option, each in added.items() if each["required"]] == []
