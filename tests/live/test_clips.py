"""A clip that is sent picture by picture, against FFmpeg's own decoding of what came."""

import re
import subprocess

import imageio_ffmpeg
import pytest

from node_agent.live.datagrams import unpack_pictures
from testbed import api
from testbed.video.live import prepare_live
from testbed.video.live_quality import scores
from tests.live.support import ONE_LINK, scenario

CLIP = ("sources.s.video=carphone", "sources.s.traffic=200kbps", "workload.duration=2s")


@pytest.fixture(scope="module")
def clip():
    loaded = scenario(ONE_LINK, *CLIP)
    encoding = prepare_live(loaded)["s"]
    return loaded, encoding, [each for gop in encoding.gops for each in unpack_pictures(gop)]


def test_datagrams_keep_to_the_payload_and_the_rate(clip):
    _, _, pictures = clip
    datagrams = [each for picture in pictures for each in picture]
    assert len(pictures) == 60
    assert all(pictures)
    assert max(map(len, datagrams)) <= 500
    assert all(each.startswith(b"\0\0\0\1") for each in datagrams)
    assert 8 * sum(map(len, datagrams)) / 2 == pytest.approx(200_000, rel=0.25)


@pytest.mark.parametrize("lose", [False, True])
def test_the_score_is_ffmpegs(clip, lose, tmp_path):
    loaded, encoding, pictures = clip
    datagrams = [each for picture in pictures for each in picture]
    # The last slice of a picture that has several, so that no picture is lost whole.
    last = next(n for n in range(5, 25) if len(pictures[n]) > 1)
    lost = {sum(map(len, pictures[: last + 1])) - 1} if lose else set()
    got = set(range(len(datagrams))) - lost
    (tmp_path / "got.h264").write_bytes(b"".join(datagrams[n] for n in sorted(got)))
    sent = b"".join(encoding.footage.pictures(n, encoding.size).tobytes() for n in range(2))
    (tmp_path / "sent.yuv").write_bytes(sent)
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-threads", "1", "-r", "30", "-i", "got.h264"]
    command += ["-r", "30", "-s", "176x144", "-i", "sent.yuv"]
    command += ["-lavfi", "psnr=stats_file=log", "-f", "null", "-"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    theirs = [float(each) for each in re.findall(r"psnr_y:(\S+)", (tmp_path / "log").read_text())]
    ours = [each.psnr_y for each in scores(loaded.live, encoding, got)]
    assert ours == pytest.approx([sum(theirs[:30]) / 30, sum(theirs[30:]) / 30], abs=0.05)


def test_an_outage_freezes_the_screen(clip, cli, tmp_path):
    clean = api.simulate(clip[0]).summary
    assert clean["freezes"] == {"count": 0, "seconds": 0}
    (tmp_path / "in.yaml").write_text(ONE_LINK)
    settings = [*CLIP, "events=[{at: 1.5 s, link: [s, v], state: blackhole}]"]
    cli(
        "simulate",
        "in.yaml",
        *(f"--set={each}" for each in settings),
        "--out=out",
        "--save-video=v",
    )
    broken = api.read_results(tmp_path / "out").summary
    assert broken["freezes"] == {"count": 1, "seconds": pytest.approx(0.5, abs=0.04)}
    assert broken["psnr_y"] < clean["psnr_y"] - 1
    assert broken["ssim"] < clean["ssim"]
    assert imageio_ffmpeg.count_frames_and_secs(tmp_path / "out/video/v.mp4")[0] == 60
    assert list((tmp_path / "out/figures/stills").glob("*-shown.png"))
