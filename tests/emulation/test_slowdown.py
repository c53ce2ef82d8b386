"""Runs whose time passes more slowly than it really does."""

import pytest
from scapy.utils import RawPcapReader

from testbed import api
from testbed.backends.slowdown import estimate_slowdown
from testbed.errors import InputError
from testbed.scenario.loading import parse
from tests.emulation.support import chain, run_arguments, summary_in
from tests.live.support import ONE_LINK, scenario

FAST = """
workload: {kind: blocks, count: 12, timeout: 3 ms}
sources: {s: {block: 60, rate: 1 Gbps}}
nodes: {r: {}, v: {wants: s}}
links: [{from: s, to: r, rate: 1 Gbps}, {from: r, to: v, rate: 1 Gbps, delay: 500 us}]
"""


@pytest.mark.mininet
def test_results_are_in_the_scenarios_time_and_the_links_in_real_time(cli, tmp_path, slowdown):
    times_slower = 3 * slowdown
    extra = "link_defaults: {delay: 20 ms}\nevents: [{at: 0.5 s, link: [r, v], delay: 80 ms}]"
    text = chain(4, extra=extra)
    cli(*run_arguments(tmp_path, text, "--slowdown", times_slower, "--pcap", "s:r"))
    summary, simulated = summary_in(tmp_path / "out"), api.simulate(parse(text)).summary
    assert summary["environment"]["slowdown"] == times_slower
    assert summary["events"][0]["at"] == pytest.approx(0.5, abs=0.02)
    assert summary["mean_delay"] == pytest.approx(simulated["mean_delay"], rel=0.08)
    with RawPcapReader(str(tmp_path / "out/pcap/s-r.pcap")) as frames:
        times = [at.sec + at.usec / 1e9 for frame, at in frames if len(frame) > 1000]
    assert times[8] - times[0] == pytest.approx(times_slower * 8 / 200, rel=0.25)


@pytest.mark.mininet
@pytest.mark.slow
@pytest.mark.overloads
def test_a_run_that_is_too_fast_names_a_slowdown_and_a_sweep_takes_it(cli, tmp_path):
    done = cli(*run_arguments(tmp_path, FAST.replace("count: 12", "count: 60")), status=1)
    needed = summary_in(tmp_path / "out")["fidelity"]["slowdown_needed"]
    assert f"--slowdown {needed:g}" in done.stdout
    study = api.sweep(parse(FAST), backend="run", repeats=1)
    (point,) = study.summary["points"]
    assert any("slowed down" in text for text in point["warnings"])
    simulated = api.simulate(parse(FAST)).summary["mean_delay"]
    assert point["overall"]["mean_delay"]["mean"] == pytest.approx(simulated, rel=0.05)


def test_auto_follows_the_load():
    slow, fast = parse(chain(1).replace("200 pps", "20 pps")), parse(FAST)
    assert estimate_slowdown(slow, []) == 1
    assert estimate_slowdown(fast, []) > 2 * estimate_slowdown(
        parse(FAST.replace("1 G", "100 M")), []
    )


@pytest.mark.parametrize(
    ("setting", "slowdown", "words"),
    [
        ("scheme=window", "0.5", "from 1 to"),
        ("scheme=window", "nan", "from 1 to"),
        ("scheme=window", "fast", "or auto"),
        ("scheme=srt", "auto", "the program srt"),
        ("nodes.v.output=udp://127.0.0.1:6000", 2, "your program at v"),
        ("links.0.jitter=10ms", 500, "up to 214"),
    ],
)
def test_what_cannot_be_slowed_down_is_refused(setting, slowdown, words, tmp_path):
    with pytest.raises(InputError, match=words):
        api.run(scenario(ONE_LINK, setting), slowdown=slowdown, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
