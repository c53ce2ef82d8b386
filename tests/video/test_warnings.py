"""A doubt about a clip reaches whoever reads the results."""

import json

from testbed import api
from tests.scenario.helpers import edited
from tests.video.test_against_ffmpeg import CLIPS


def test_a_run_and_a_sweep_keep_the_warning(cli, tmp_path):
    text = edited("10 s", "2 s", edited("carphone", str(CLIPS / "cut-short.mp4")))
    (tmp_path / "x.yaml").write_text(text)
    assert "cut-short.mp4 of s1" in cli("simulate", "x.yaml", "--out=one", "--no-report").stdout
    assert "lasts 5.00 s" in " ".join(api.read_results(tmp_path / "one").summary["warnings"])
    sweep = cli("sweep", "x.yaml", "--vary=side=1Mbps", "--repeats=1", "--no-report", "--json")
    assert "lasts 5.00 s" in " ".join(json.loads(sweep.stdout)["points"][0]["warnings"])
