import json

import pytest

SCENARIO = """
workload: {kind: blocks, count: 3, timeout: 500 ms}
sources: {s: {block: 5, rate: 100 pps}}
nodes: {v: {wants: s}}
links: [{from: s, to: v, rate: 1 Mbps}]
events: [{at: 900 ms, link: [s, v], state: down}]
"""


def logged(cli, tmp_path, command, *flags):
    (tmp_path / "one.yaml").write_text(SCENARIO)
    done = cli(command, "one.yaml", "--no-report", "--json", *flags)
    return json.loads(done.stdout), done.stderr


def test_verbose_says_what_each_node_decides_and_changes_no_result(cli, tmp_path):
    quiet, silence = logged(cli, tmp_path, "simulate")
    summary, log = logged(cli, tmp_path, "simulate", "--verbose")
    assert summary == quiet and "asks" not in silence
    assert "v asks s for s 81.4/s" in log
    assert "0.900 s  v notices on the link with s: carrier" in log
    assert "v misses generation 2 (no-rate)" in log


@pytest.mark.mininet
def test_verbose_lists_the_commands_that_shape_the_links(cli, tmp_path):
    _, log = logged(cli, tmp_path, "run", "--verbose")
    assert "s: tc class replace dev s-eth0 parent 1: classid 1:1 htb rate 1000000bit" in log
    assert "s: ip link set dev s-eth0 down" in log and "v asks s for" in log
