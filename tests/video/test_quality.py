import json
import math
import random
import statistics
import subprocess
from fractions import Fraction

import av
import imageio_ffmpeg
import numpy as np
import pytest

from testbed import api
from testbed.errors import InputError, RunError
from testbed.scenario.loading import parse
from testbed.video import meters, quality
from testbed.video.quality import (
    frame_pair,
    psnr_by_generation,
    save_video,
    ssim_by_generation,
    vmaf_by_generation,
)
from tests.video.helpers import encode, frames_of, write_y4m


@pytest.fixture
def clip(tmp_path):
    return write_y4m(tmp_path / "a.y4m", 30)


@pytest.fixture
def encodings(clip, tmp_path):
    other = write_y4m(tmp_path / "b.y4m", 10, width=38, height=70, seed=1)
    return {"s1": encode(clip, block=2), "s2": encode(other, block=2)}


def test_the_cache_gives_the_scores_of_whole_gops_and_of_no_others(encodings, monkeypatch):
    def scores(gops):
        quality._score.cache_clear()
        return psnr_by_generation(encodings, [("s1", gop) for gop in gops], {})

    first, second, third = encodings["s1"].gops
    whole = scores([first, second, third])
    monkeypatch.setattr(quality, "psnr_y", lambda sent, shown: -1.0)
    assert scores([first, second, third]) == whole
    assert scores([first, None, second]) == [whole[0], -1.0, -1.0]
    monkeypatch.setattr(quality, "_method", lambda: "edited")
    assert scores([first]) == [-1.0]
    quality._score.cache_clear()


def ffmpeg_psnr(sent, shown, folder):
    """The mean Y-PSNR of pairs of frames, by FFmpeg's psnr filter."""
    graph = av.filter.Graph()
    shape = {"width": sent[0].width, "height": sent[0].height, "format": "yuv420p"}
    inputs = [graph.add_buffer(**shape, time_base=Fraction(1, 10)) for _ in range(2)]
    meter, sink = graph.add("psnr"), graph.add("buffersink")
    printer = graph.add("metadata", mode="print", file=str(folder / "psnr.txt"), direct="1")
    for index, each in enumerate(inputs):
        each.link_to(meter, 0, index)
    graph.link_nodes(meter, printer, sink).configure()
    for number, pair in enumerate(zip(sent, shown, strict=True)):
        for each, frame in zip(inputs, pair, strict=True):
            copy = av.VideoFrame.from_ndarray(frame.to_ndarray(), format="yuv420p")
            copy.pts, copy.time_base = number, Fraction(1, 10)
            each.push(copy)
    for each in inputs:
        each.push(None)
    for _ in sent:
        sink.pull()
    lines = (folder / "psnr.txt").read_text().split()
    values = [float(line.split("=")[1]) for line in lines if "psnr.psnr.y=" in line]
    assert len(values) == len(sent)
    return statistics.fmean(values)


def test_scores_are_ffmpegs_for_played_held_and_grey_pictures(clip, encodings, tmp_path):
    gops, sent = encodings["s1"].gops, frames_of(clip)
    grey = av.VideoFrame.from_ndarray(np.full((72, 64), 128, np.uint8), format="yuv420p")
    second = frames_of(gops[1])
    seen = [("s1", data) for data in (None, gops[1], None, None, gops[1], gops[0])]
    shown = [[grey] * 10, second, second[-1:] * 10, second[-1:] * 10, second, frames_of(gops[0])]
    expected = [ffmpeg_psnr(sent[g % 3 * 10 :][:10], shown[g], tmp_path) for g in range(6)]
    assert psnr_by_generation(encodings, seen, {}) == pytest.approx(expected, abs=1e-4)
    assert expected[1] > expected[5] + 10


def test_carphone_scores_as_ffmpeg_scores_it_against_the_original_file(tmp_path):
    encoding = encode("carphone", duration=1, block=20, gop=30, fps=30)
    original = frames_of(encoding.footage.clip.path)[:30]
    [score] = psnr_by_generation({"s1": encoding}, [("s1", encoding.gops[0])], {})
    assert score == pytest.approx(ffmpeg_psnr(original, frames_of(encoding.gops[0]), tmp_path))
    assert score > 39


def by_the_ffmpeg_command(meter, sent, shown, folder):
    """Runs a filter over the whole of two videos, and gives the text of its log."""
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-loglevel", "error"]
    for name, frames in (("shown", shown), ("sent", sent)):
        (folder / name).write_bytes(b"".join(frame.to_ndarray().tobytes() for frame in frames))
        size = f"{sent[0].width}x{sent[0].height}"
        command += ["-f", "rawvideo", "-pix_fmt", "yuv420p", "-s", size, "-i", name]
    subprocess.run([*command, "-lavfi", meter, "-f", "null", "-"], cwd=folder, check=True)
    return (folder / "log").read_text()


@pytest.fixture
def viewing():
    """Carphone with a grey start, a freeze and a turn of the loop."""
    encoding = encode("carphone", duration=6, block=10, gop=30, fps=30)
    gops, original = encoding.gops, frames_of(encoding.footage.clip.path)
    grey = av.VideoFrame.from_ndarray(np.full((216, 176), 128, np.uint8), format="yuv420p")
    seen = [("s1", data) for data in (None, gops[1], None, gops[3], gops[0], None)]
    first, second, last = (frames_of(gops[number]) for number in (0, 1, 3))
    shown = [grey] * 30 + second + second[-1:] * 30 + last + first + first[-1:] * 30
    return {"s1": encoding}, seen, original + original[:60], shown


def by_gop(scores):
    return [statistics.fmean(scores[start : start + 30]) for start in range(0, len(scores), 30)]


def test_ssim_is_that_of_the_ffmpeg_command(viewing, tmp_path):
    encodings, seen, sent, shown = viewing
    log = by_the_ffmpeg_command("ssim=stats_file=log", sent, shown, tmp_path)
    expected = by_gop([float(word[2:]) for word in log.split() if word.startswith("Y:")])
    assert ssim_by_generation(encodings, seen) == pytest.approx(expected, abs=1e-4)
    assert expected[0] < expected[2] < 0.9 < expected[1]


@pytest.mark.skipif(not meters.has_vmaf(), reason="this PyAV has no libvmaf")
def test_vmaf_is_that_of_the_ffmpeg_command_over_the_whole_video(viewing, tmp_path):
    encodings, seen, sent, shown = viewing
    log = by_the_ffmpeg_command("libvmaf=log_path=log:log_fmt=json", sent, shown, tmp_path)
    expected = by_gop([frame["metrics"]["vmaf"] for frame in json.loads(log)["frames"]])
    assert vmaf_by_generation(encodings, seen) == pytest.approx(expected, abs=0.01)
    assert expected[2] < 50 < expected[1]


STREAM = """
workload: {duration: 3 s, fps: 10, gop: 10, run_ahead: 0}
sources: {s: {block: 2, rate: 60 pps, video: a.y4m}}
nodes: {near: {wants: s, group: g}, far: {wants: s}}
links: [{from: s, to: near, rate: 40 pps}, {from: near, to: far, rate: 40 pps}]
events: [{at: 0.9 s, link: [near, far], state: down}]
"""


@pytest.mark.skipif(not meters.has_vmaf(), reason="this PyAV has no libvmaf")
def test_a_summary_has_ssim_always_and_vmaf_on_request(clip):
    plain = api.simulate(parse(STREAM, folder=clip.parent)).summary
    asked = api.simulate(parse(STREAM, ["workload.vmaf=true"], folder=clip.parent)).summary
    assert plain["vmaf"] is None and plain["ssim"] == asked["ssim"]
    for key in ("ssim", "vmaf"):
        near, far = (asked["nodes"][name][key] for name in ("near", "far"))
        assert far < near == asked["groups"]["g"][key]
        assert asked[key] == pytest.approx((near + far) / 2)


def test_vmaf_that_cannot_be_had_is_refused_before_the_run(clip, monkeypatch):
    settings = ["workload.vmaf=true", "sources.s.size=32x32"]
    monkeypatch.setattr(meters, "has_vmaf", lambda: True)
    with pytest.raises(InputError, match="32x32, and VMAF needs 48"):
        api.simulate(parse(STREAM, settings, folder=clip.parent))
    monkeypatch.setattr(meters, "has_vmaf", lambda: False)
    with pytest.raises(InputError, match=r"libvmaf filter, which PyAV .* lacks"):
        api.simulate(parse(STREAM, settings[:1], folder=clip.parent))


def test_lost_psnr_stands_for_lost_gops_of_its_own_source_only(encodings):
    seen = [("s1", encodings["s1"].gops[0]), ("s1", None), None, ("s2", None)]
    held = psnr_by_generation(encodings, seen, {})
    assert psnr_by_generation(encodings, seen, {"s1": 18, "s2": None}) == [
        held[0],
        18,
        None,
        held[3],
    ]


def test_damaged_bytes_score_worse_and_never_crash(encodings):
    good, generator = encodings["s1"].gops[0], random.Random(1)
    cases = [b"", b"\0", generator.randbytes(3000), good[:20], good[:-900], good[40:], good * 2]
    cases.append(encodings["s2"].gops[0])
    for reach in (30, len(good)) * 100:
        damaged = bytearray(good)
        damaged[generator.randrange(reach)] ^= generator.randrange(1, 256)
        cases.append(bytes(damaged))
    [best] = psnr_by_generation(encodings, [("s1", good)], {})
    scores = [psnr_by_generation(encodings, [("s1", data), ("s1", None)], {}) for data in cases]
    assert all(math.isfinite(score) for pair in scores for score in pair)
    assert all(first < best for first, _ in scores[:6])
    assert statistics.fmean(first for first, _ in scores) < best - 3


def test_a_perfect_picture_has_a_finite_score(tmp_path):
    (tmp_path / "grey.yuv").write_bytes(bytes([128]) * 384)
    encodings = {"s1": encode(tmp_path / "grey.yuv", size=(16, 16))}
    assert psnr_by_generation(encodings, [("s1", None)], {}) == [100]


def test_the_saved_video_has_the_length_and_quality_that_was_scored(clip, encodings, tmp_path):
    gops, path = encodings["s1"].gops, tmp_path / "pipe:n4 é.mp4"
    seen = [("s1", gops[0]), ("s1", None), ("s1", gops[2])]
    save_video(encodings, seen, path)
    with av.open(str(path)) as container:
        stream = container.streams.video[0]
        assert (container.duration, stream.average_rate, stream.profile) == (3e6, 10, "High")
    score = statistics.fmean(psnr_by_generation(encodings, seen, {}))
    assert ffmpeg_psnr(frames_of(clip), frames_of(path), tmp_path) == pytest.approx(score, abs=0.1)


def test_a_change_of_source_clears_the_screen(encodings, tmp_path):
    seen = [("s1", encodings["s1"].gops[0]), ("s2", None), ("s2", encodings["s2"].gops[0]), None]
    save_video(encodings, seen, tmp_path / "seen.mp4")
    frames = frames_of(tmp_path / "seen.mp4")
    assert {(frame.width, frame.height) for frame in frames} == {(64, 70)}
    blank = [frame.to_ndarray().std() < 1 for frame in frames]
    assert blank == ([False] * 10 + [True] * 10) * 2


def test_a_video_that_cannot_be_written_is_a_run_error(encodings, tmp_path):
    with pytest.raises(RunError, match=r"cannot write .*absent"):
        save_video(encodings, [None], tmp_path / "absent" / "a.mp4")


def test_frame_pair_gives_the_sent_and_the_frozen_picture(clip, encodings):
    gop = encodings["s1"].gops[0]
    sent, shown = frame_pair(encodings, [("s1", gop), ("s1", None)], 1, 4)
    assert (sent == frames_of(clip)[14].to_ndarray(format="rgb24")).all()
    assert (shown == frames_of(gop)[-1].to_ndarray(format="rgb24")).all()
