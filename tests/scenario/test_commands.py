import json

import pytest

from testbed import api
from testbed.errors import InputError
from testbed.topology.cluster import cluster_yaml
from tests.scenario.helpers import CHAIN, edited


def test_check_describes_and_draws(cli, tmp_path):
    text = CHAIN.replace("  b:", "  x$_^$:").replace("to: b", "to: x$_^$")
    (tmp_path / "x.yaml").write_text(text)
    done = cli("check", "x.yaml", "--set", "workload={kind: blocks}", "--draw", "x.png", "--json")
    facts = json.loads(done.stdout)
    assert (facts["ok"], facts["viewers"], facts["generations"]) == (True, 2, 20)
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")


def test_check_lists_faults(cli, tmp_path):
    (tmp_path / "x.yaml").write_text(edited("5%", "5", edited("20 ms", "20")))
    done = cli("check", "x.yaml", "--json", status=2)
    faults = json.loads(done.stdout)["faults"]
    assert faults == done.stderr.splitlines()
    assert [fault.split(": ")[0] for fault in faults] == ["x.yaml:9", "x.yaml:12"]


def test_check_gives_each_bad_clip_its_line(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "bad.mp4").write_text("not a clip")
    text = edited("nodes:", "  s2: {block: 1, rate: 1 Mbps}\nnodes:", edited("carphone", "bad.mp4"))
    (tmp_path / "x.yaml").write_text(text + "  - {from: s2, to: a, rate: 1 Mbps}\npayload: 50")
    unreadable, too_large = cli("check", "x.yaml", status=2).stderr.splitlines()[-2:]
    assert unreadable.startswith("x.yaml:5: ") and "bad.mp4" in unreadable
    assert too_large.startswith("x.yaml:6: ") and "lowest quality" in too_large


def test_topo_cluster_prints_and_never_overwrites(cli, tmp_path):
    assert cli("topo", "cluster", "--seed", 4, "--sizes", "3,6").stdout == cluster_yaml(4, [3, 6])
    (tmp_path / "mine.yaml").write_text("mine")
    assert "--overwrite" in cli("topo", "cluster", "--out", "mine.yaml", status=2).stderr
    assert (tmp_path / "mine.yaml").read_text() == "mine"


def test_an_imported_network_runs(cli, tmp_path):
    (tmp_path / "ring.csv").write_text("from,to\nA/B,São Paulo\nSão Paulo,010\n010,A/B\n")
    done = cli("topo", "import", "ring.csv", "--source", "010", "--out", "ring.yaml")
    assert "s1 at 010" in done.stderr
    summary = json.loads(cli("simulate", "ring", "--set", "workload.count=2", "--json").stdout)
    assert summary["decoded_fraction"] == 1
    assert set(summary["nodes"]) >= {"A/B", "São Paulo", "010"}


def test_mixing_pays_on_the_butterfly(cli):
    inter, intra = (
        json.loads(cli("allocate", "butterfly", "--set", f"scheme={scheme}", "--json").stdout)
        for scheme in ("inter", "intra")
    )
    assert inter["predicted_delay"] < 0.8 * intra["predicted_delay"]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("delay: 5 s, jitter: 2.2 s, rate: 10 pps}", "2.147 s that netem"),
        ("rate: 150 bps}", "one frame takes 8"),
        ("rate: 10 pps, reverse: {rate: 150 bps}}", "one frame takes 8"),
        ("rate: 10 pps}\nevents: [{at: 1 s, link: [s, v], rate: 150 bps}]", "one frame takes 8"),
    ],
)
def test_what_linux_cannot_shape_is_refused_for_emulation_alone(setting, words, cli, tmp_path):
    (tmp_path / "far.yaml").write_text(
        "workload: {kind: blocks, count: 1, timeout: 2 s}\n"
        "sources: {s: {block: 2, rate: 10 pps}}\n"
        "nodes: {v: {wants: s}}\n"
        f"links:\n- {{from: s, to: v, {setting}\n"
    )
    line = 5 + setting.count("\n")
    with pytest.raises(InputError, match=f"far.yaml:{line}: .*{words}.* use simulate"):
        api.run(tmp_path / "far.yaml")
    assert words in cli("check", "far.yaml", status=2).stderr
    assert api.allocate(tmp_path / "far.yaml")["complete"]
