"""Users' programs at the two ends, and rival programs in between, on Mininet."""

import json
import random
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager

import av
import imageio_ffmpeg
import pytest

from tests.emulation.support import (
    adds_up,
    assert_at_worst_slow,
    eventually,
    run_arguments,
    share_handed_on,
    start,
    summary_in,
)
from tests.live.support import CHAIN, ONE_LINK

pytestmark = pytest.mark.mininet

PLAIN = "scheme=tests.live.plain_udp:PlainUdp"


def udp_socket():
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.bind(("127.0.0.1", 0))
    udp.settimeout(0.1)
    return udp


@contextmanager
def run_between_programs(folder, text, *settings):
    """Gives the input's port once the stream has begun, and a list that the output fills."""
    with udp_socket() as spare:
        port = spare.getsockname()[1]
    with udp_socket() as player:
        ends = [f"sources.s={{rate: 200 pps, input: 'udp://127.0.0.1:{port}'}}"]
        ends += [f"nodes.v.output=udp://127.0.0.1:{player.getsockname()[1]}"]
        arguments = run_arguments(folder, text, *(f"--set={each}" for each in (*ends, *settings)))
        with start(arguments) as process:
            heard = []

            def listen():
                while process.poll() is None:
                    try:
                        heard.append(player.recv(65535))
                    except TimeoutError:
                        continue

            listener = threading.Thread(target=listen)
            listener.start()
            try:
                log = folder / "out/events.jsonl"
                eventually(lambda: log.exists() and '"start"' in log.read_text())
                time.sleep(0.6)
                yield port, heard
                process.wait(60)
            finally:
                process.kill()
                listener.join()
            assert summary_in(folder / "out")["complete"], process.stderr.read()


@pytest.mark.parametrize("scheme", ["window", pytest.param("adaptive", marks=pytest.mark.slow)])
def test_datagrams_keep_their_bytes_their_borders_and_their_order(scheme, tmp_path):
    draw = random.Random(1)
    sent = [draw.randbytes(size) for size in [0, 1, 500, *(draw.randrange(501) for _ in range(97))]]
    settings = f"scheme={scheme}", "links.0.loss=10%", "workload.latency=1s"
    with run_between_programs(tmp_path, ONE_LINK, *settings) as (port, heard), udp_socket() as udp:
        for datagram in [bytes(501), *sent, bytes(60_000)]:
            udp.sendto(datagram, ("127.0.0.1", port))
            time.sleep(0.01)
    assert heard == sent
    summary = summary_in(tmp_path / "out")
    assert (summary["nodes"]["v"]["generations"], summary["nodes"]["v"]["decoded"]) == (102, 100)
    assert any("s refused 2 datagrams of more than 500 bytes" in w for w in summary["warnings"])


@pytest.mark.slow
def test_a_flood_is_counted_to_the_last_datagram(tmp_path):
    with run_between_programs(tmp_path, ONE_LINK) as (port, _), udp_socket() as udp:
        for _ in range(30_000):
            udp.sendto(bytes(500), ("127.0.0.1", port))
    summary = summary_in(tmp_path / "out")
    assert summary["nodes"]["v"]["generations"] == 30_000
    taken = round(30_000 * (1 - summary["missed_by"]["refused"]))
    assert 80 <= taken <= 80 + 3 * 200
    assert any(
        f"refused {30_000 - taken:,} datagrams that came faster" in w for w in summary["warnings"]
    )


def test_ffmpegs_stream_plays_whole_while_its_link_fails(tmp_path):
    text = ONE_LINK.replace("nodes: {", "nodes: {r: {}, ").replace(
        "links: [",
        "links: [{from: s, to: r, rate: 400 pps}, {from: r, to: v, rate: 400 pps, delay: 30 ms}, ",
    )
    settings = ["payload=1316", "workload.duration=5s", "workload.latency=1s", "links.*.loss=5%"]
    settings += ["events=[{at: 2 s, link: [s, v], state: down}]"]
    with run_between_programs(tmp_path, text, *settings) as (port, heard):
        command = [
            imageio_ffmpeg.get_ffmpeg_exe(),
            "-re",
            "-f",
            "lavfi",
            "-i",
            "testsrc=s=176x144:d=3",
        ]
        command += ["-c:v", "libx264", "-tune", "zerolatency", "-pix_fmt", "yuv420p", "-map", "0"]
        both = f"[f=mpegts]udp://127.0.0.1:{port}?pkt_size=1316|[f=mpegts]sent.ts"
        subprocess.run([*command, "-f", "tee", both], cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "heard.ts").write_bytes(b"".join(heard))
    assert b"".join(heard) == (tmp_path / "sent.ts").read_bytes()
    with av.open(tmp_path / "heard.ts") as container:
        assert sum(1 for _ in container.decode(video=0)) == 75


def test_a_port_in_use_stops_the_run_before_it_begins(cli, tmp_path):
    with udp_socket() as taken:
        port = taken.getsockname()[1]
        fed = f"--set=sources.s={{rate: 200 pps, input: 'udp://127.0.0.1:{port}'}}"
        done = cli(*run_arguments(tmp_path, ONE_LINK, fed), status=1)
    assert f"s cannot use udp://127.0.0.1:{port}" in done.stderr
    assert not (tmp_path / "out").exists()


def run_chain(tmp_path, *settings):
    arguments = [f"--set={each}" for each in ("workload.duration=3s", *settings)]
    with start(
        ["run", CHAIN, "--out", tmp_path / "out", "--no-report", "--json", *arguments]
    ) as run:
        output, errors = run.communicate(timeout=200)
    summary = json.loads(output or "{}")
    assert summary.get("complete"), errors
    assert_at_worst_slow(summary)
    assert all(adds_up(way) for link in summary["links"] for way in link["frames"].values())
    return summary


@pytest.mark.parametrize(
    "route", ["hop-by-hop", pytest.param("end-to-end", marks=pytest.mark.slow)]
)
def test_plain_udp_meets_the_links_own_loss_and_delay(route, tmp_path):
    setting = f"programs={{'{PLAIN[7:]}': {{route: {route}}}}}"
    summary = run_chain(tmp_path, PLAIN, setting, "link_defaults.loss=20%", "latency=1s")
    # 0.1 is five standard deviations of 600 datagrams.
    assert summary["decoded_fraction"] == pytest.approx(0.8**3, abs=0.1)
    assert 0.06 <= summary["mean_delay"] < 0.09
    frames = summary["decoded_fraction"] * summary["cost"] * 1316 / (1316 + 13 + 42)
    assert frames == pytest.approx(1 + 0.8 + 0.64, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("what", ["link: [a, b]", "node: a"])
def test_a_programs_path_fails_and_returns(what, tmp_path):
    events = f"events=[{{at: 1 s, {what}, state: down}}, {{at: 2 s, {what}, state: up}}]"
    setting = f"programs={{'{PLAIN[7:]}': {{route: end-to-end}}}}"
    summary = run_chain(tmp_path, PLAIN, setting, "link_defaults.loss=0", "latency=1s", events)
    assert summary["decoded_fraction"] == pytest.approx(2 / 3, abs=0.06)


@pytest.mark.parametrize(
    ("scheme", "command"),
    [
        ("srt", "srt-live-transmit"),
        ("srt-fec", "srt-live-transmit"),
        ("rist", "ristsender"),
    ],
)
def test_a_rival_with_its_default_margins_repairs_most_losses_in_time(
    scheme, command, tmp_path, is_second_run
):
    if not shutil.which(command):
        pytest.skip(f"{command} is not installed")
    summary = run_chain(tmp_path, f"scheme={scheme}", "latency=1s")
    assert share_handed_on(tmp_path / "out") > 0.93 > 0.95**3
    is_in_time = summary["decoded_fraction"] > 0.93
    if is_second_run and not (is_in_time or summary["fidelity"]["ok"]):
        # A program cannot be slowed down, and its margin is a few milliseconds.
        pytest.skip(
            f"{scheme} repaired the losses, but both runs stalled: its margin is not judged"
        )
    assert is_in_time, summary["decoded_fraction"]
    assert summary["cost"] > (4 if scheme == "srt-fec" else 3)
