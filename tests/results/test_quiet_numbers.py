"""A figure that covers only a part of what was asked for says so, or is left out."""

import json

import pytest

from testbed import api
from tests.promises.support import STORED

BLOCKS = STORED / "scenarios/blocks.yaml"


def test_an_exact_mean_is_left_out_when_one_viewer_is_too_large_for_it(monkeypatch):
    # Enough for a viewer of one packet type, and too few for one that decodes a mix.
    monkeypatch.setattr("testbed.planning.exact.MAX_STATES", 6)
    scenario = api.load(BLOCKS, ["nodes.mixer.wants=s1", "nodes.mixer.group=west"])
    summary = api.allocate(scenario, exact=True)
    assert summary["nodes"]["mixer"]["exact_delay"] == pytest.approx(4 / 57)
    assert summary["nodes"]["left"]["exact_delay"] is None
    assert summary["exact_delay"] is None and summary["groups"]["west"]["exact_delay"] is None
    assert any("too large to compute" in warning for warning in summary["warnings"])


def test_runs_that_a_users_file_marks_as_failed_are_left_out_of_its_means(cli, tmp_path):
    (tmp_path / "mine.csv").write_text(
        "run,node,status,mean_delay\n"
        "1,left,ok,0.1\n2,left,failed,9\n3,left,ok,0.3\n4,left,unfaithful,9\n"
    )
    options = ("--repeats", 2, "--jobs", 1, "--no-report", "--json")
    summary = json.loads(
        cli("validate", BLOCKS, "--against", "mine.csv", *options, status=1).stdout
    )
    (theirs,) = [side for side in summary["sides"].values() if side["label"] == "mine.csv"]
    assert theirs["runs"] == 2
    assert theirs["overall"]["mean_delay"]["mean"] == pytest.approx(0.2)
    assert any("marked as failed" in warning for warning in summary["warnings"])


def test_a_share_with_a_unit_is_not_taken_for_a_count(cli, tmp_path):
    (tmp_path / "mine.csv").write_text("node,decoded (%)\nleft,50\nleft,100\n")
    options = ("--repeats", 2, "--jobs", 1, "--no-report", "--json")
    summary = json.loads(
        cli("validate", BLOCKS, "--against", "mine.csv", *options, status=1).stdout
    )
    (theirs,) = [side for side in summary["sides"].values() if side["label"] == "mine.csv"]
    assert theirs["overall"]["decoded_fraction"]["mean"] == pytest.approx(0.75)
