import json
from pathlib import Path

import pytest

from node_agent.coding.buffer import GenerationBuffer
from testbed import api
from testbed.report import write_report
from testbed.results.summary import summarize
from testbed.scenario.loading import parse

STORED = Path(__file__).parent / "stored"

DIAMOND = """
workload: {kind: blocks, count: 20}
sources: {s1: {block: 10, rate: 60 pps}}
nodes: {a: {wants: s1}, b: {wants: s1}, c: {wants: s1}, d: {wants: s1}}
link_defaults: {loss: 5%, rate: 60 pps}
links:
  - {from: s1, to: a, rate: 20 pps}
  - {from: a, to: b}
  - {from: a, to: c}
  - {from: b, to: d}
  - {from: c, to: d}
"""

FAR_VIEWER = """
workload: {kind: blocks, count: 10}
sources: {s1: {block: 10, rate: 60 pps}, s2: {block: 10, rate: 60 pps}}
nodes:
  a: {wants: s1, group: near}
  b: {wants: s1, group: near}
  c: {wants: s1}
  d: {wants: s2, group: far}
link_defaults: {loss: 5%, rate: 60 pps}
links:
  - {from: s1, to: a, rate: 40 pps}
  - {from: s2, to: a, rate: 40 pps}
  - {from: a, to: b, rate: 30 pps}
  - {from: b, to: c}
  - {from: c, to: d}
"""


def test_a_prediction_below_the_cut_bound_is_called_out():
    summary = api.allocate(parse(DIAMOND))
    d = summary["nodes"]["d"]
    assert (d["predicted_delay"], d["cut_bound"]) == pytest.approx((10 / 38, (10 - 2 * 0.95) / 19))
    assert [name for name, node in summary["nodes"].items() if node["below_bound"]] == ["d"]
    assert "max-flow allows at d" in summary["warnings"][0]


def test_a_starved_viewer_is_called_out_and_has_null_figures():
    summary = api.simulate(parse(FAR_VIEWER)).summary
    nodes = summary["nodes"]
    d = nodes["d"]
    assert d["starved"] and d["predicted_delay"] is None and d["mean_delay"] is None
    assert (d["generations"], d["decoded"], summary["decoded_fraction"]) == (10, 0, 0.75)
    assert "Starved: d" in summary["warnings"][0] and "timed out at d" in summary["warnings"][1]
    near = (nodes["a"]["mean_delay"] + nodes["b"]["mean_delay"]) / 2
    assert summary["groups"]["near"]["mean_delay"] == pytest.approx(near)
    assert summary["groups"]["far"]["mean_delay"] is None


def test_wrong_bytes_are_counted_lower_the_psnr_and_fail_the_run(monkeypatch):
    scenario = api.load("toy", {"workload.duration": "2 s"})
    clean = api.simulate(scenario).summary
    decode = GenerationBuffer.decode

    def spoil(self, session):
        content = decode(self, session)
        return content[:2000] + bytes(len(content) - 2000) if session == 0 else content

    monkeypatch.setattr(GenerationBuffer, "decode", spoil)
    summary = api.simulate(scenario).summary
    assert not summary["fidelity"]["ok"] and "n4, n7, n12" in summary["fidelity"]["problems"][0]
    assert [summary["nodes"][name]["corrupt"] for name in ("n4", "n5")] == [2, 0]
    assert summary["nodes"]["n4"]["psnr_y"] < clean["nodes"]["n4"]["psnr_y"] - 5
    assert summary["nodes"]["n5"]["psnr_y"] == clean["nodes"]["n5"]["psnr_y"]


def test_the_summary_follows_from_the_event_log_alone(tmp_path):
    api.simulate(api.load("link-failure"), out=tmp_path, report=False)
    stored = api.read_results(tmp_path)
    assert summarize(stored.scenario, stored.events) == stored.summary


def test_results_of_a_newer_format_are_refused(tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(api.InputError, match="upgrade"):
        api.read_results(tmp_path)


def test_a_folder_of_format_1_still_opens(tmp_path):
    """Never regenerate this folder: it stands for the results that users have stored."""
    for path in (STORED / "format-1").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    stored = api.read_results(tmp_path)
    assert stored.summary["nodes"]["v"]["generations"] == 3
    assert stored.scenario.links[0].forward.loss == 0.05
    assert "s→v down" in write_report(tmp_path).read_text()
    assert api.simulate(stored.scenario).summary["complete"]
