import os
from fractions import Fraction

import av
import numpy as np
import pytest

from testbed.errors import InputError
from testbed.scenario.model import Source
from tests.video.helpers import encode, frame_numbers, frames_of, numbered_frames, probe, write_y4m


@pytest.mark.parametrize(
    ("rate", "count", "expected"),
    [
        ("10:1", 20, list(range(20))),
        ("10000:1001", 20, list(range(20))),
        ("5:1", 10, [i // 2 for i in range(20)]),
        ("30:1", 60, list(range(1, 60, 3))),
        ("10:1", 13, [*range(13), *range(7)]),
        ("10:1", 3, [0, 1, 2, 0, 1, 2, 0, 1, 2, 0]),
        ("1000:1", 1, [0] * 10),
    ],
)
def test_a_clip_keeps_its_speed_and_loops_to_fill_its_last_gop(tmp_path, rate, count, expected):
    assert frame_numbers(encode(write_y4m(tmp_path / "a.y4m", count, rate))) == expected


def test_a_variable_frame_rate_follows_the_timestamps(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        stream = container.add_stream("ffv1", 10, width=64, height=48)
        for raw, tenths in zip(numbered_frames(4), [0, 1, 7, 9], strict=True):
            array = np.frombuffer(raw, np.uint8).reshape(-1, 64)
            frame = av.VideoFrame.from_ndarray(array, format="yuv420p")
            frame.pts, frame.time_base = tenths, Fraction(1, 10)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    assert frame_numbers(encode(tmp_path / "a.mkv"))[:10] == [0, 1, 1, 1, 1, 1, 1, 2, 2, 3]


@pytest.mark.parametrize(("fps", "expected"), [(None, range(20)), (20, range(0, 20, 2))])
def test_raw_video_has_the_stated_size_and_rate(tmp_path, fps, expected):
    (tmp_path / "a b.YUV").write_bytes(b"".join(numbered_frames(20, 33, 21)))
    encoding = encode(tmp_path / "a b.YUV", size=(33, 21), clip_fps=fps)
    assert (encoding.size, frame_numbers(encoding)) == ((32, 20), list(expected))


@pytest.mark.parametrize(("codec", "layout"), [("png", "rgb24"), ("mjpeg", "yuvj420p")])
def test_black_and_white_get_the_levels_of_video(tmp_path, codec, layout):
    rgb = np.zeros((32, 32, 3), np.uint8)
    rgb[16:] = 255
    with av.open(str(tmp_path / "a.mov"), "w") as container:
        stream = container.add_stream(codec, 10, width=32, height=32, pix_fmt=layout)
        for frame in (av.VideoFrame.from_ndarray(rgb, format="rgb24"), None):
            container.mux(stream.encode(frame))
    picture = encode(tmp_path / "a.mov").footage.pictures(0, (32, 32))[0]
    assert picture[[0, 31], 0].tolist() == pytest.approx([16, 235], abs=1)


def test_a_title_in_a_legacy_code_page_does_no_harm(tmp_path):
    path = tmp_path / "a.avi"
    with av.open(str(path), "w") as container:
        container.metadata["title"] = "Zurich"
        stream = container.add_stream("ffv1", 10, width=32, height=32)
        for frame in (av.VideoFrame(32, 32, "yuv420p"), None):
            container.mux(stream.encode(frame))
    path.write_bytes(path.read_bytes().replace(b"Zurich", "Zürich".encode("cp1252")))
    assert encode(path).size == (32, 32)


def test_an_odd_size_is_cropped_and_not_blurred(tmp_path):
    encoding = encode(write_y4m(tmp_path / "a.y4m", 10, width=65, height=47))
    original = np.frombuffer(numbered_frames(1, 65, 47)[0], np.uint8)[: 65 * 47].reshape(47, 65)
    assert encoding.size == (64, 46)
    assert (encoding.footage.pictures(0, encoding.size)[0][:46] == original[:46, :64]).all()


@pytest.mark.parametrize(
    ("native", "stated", "expected"),
    [
        ((352, 288), None, (352, 288)),
        ((1280, 720), None, (424, 238)),
        ((704, 576), None, (352, 288)),
        ((1280, 720), (160, 90), (160, 90)),
        ((1, 1), None, (2, 2)),
    ],
)
def test_picture_size(tmp_path, native, stated, expected):
    clip = write_y4m(tmp_path / "a.y4m", 1, "10:1", *native)
    encoding = encode(clip, size=stated, gop=1, block=20)
    frame = frames_of(encoding.gops[0])[0]
    assert encoding.size == (frame.width, frame.height) == expected


def test_raw_h264_is_read_even_if_it_is_cut_at_both_ends(tmp_path):
    stream = b"".join(encode(write_y4m(tmp_path / "a.y4m", 40)).gops)
    (tmp_path / "whole.264").write_bytes(stream)
    (tmp_path / "cut.264").write_bytes(stream[100:-100])
    assert len(encode(tmp_path / "whole.264", clip_fps=10).gops) == 4
    assert len(encode(tmp_path / "cut.264", clip_fps=10).gops) == 3


@pytest.mark.parametrize("name", ["foreman.264", "container.mp4"])
def test_the_papers_other_clips(shared, name):
    encoding = encode(shared / "clips" / name, duration=2, block=20, gop=30, fps=30)
    assert encoding.size == (176, 144)
    assert [len(frames_of(gop)) for gop in encoding.gops] == [30, 30]


@pytest.mark.parametrize(
    ("name", "content", "size", "words"),
    [
        ("a.mp4", None, None, "does not exist.*carphone"),
        ("a.mp4", b"", None, "is empty"),
        ("a.mp4", b"not a video" * 100, None, "cannot read the clip"),
        ("a.txt", b"some notes\n" * 1000, None, "holds no video"),
        ("a.y4m", b"YUV4MPEG2 W64 H48 F10:1\n", None, "no frame"),
        ("a.yuv", bytes(38016), None, "size: WIDTHxHEIGHT"),
        ("a.yuv", bytes(38016), (176, 140), "not a whole number of 176x140 frames"),
    ],
    ids=["missing", "empty", "junk", "text", "no-frames", "no-size", "wrong-size"],
)
def test_a_bad_clip_is_named_with_its_fault(tmp_path, name, content, size, words):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=words) as caught:
        probe(Source("s1", 20, 1e6, str(tmp_path / name), size))
    assert str(tmp_path / name) in str(caught.value)


def test_a_pipe_or_a_folder_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe.y4m")
    for path in (tmp_path / "pipe.y4m", tmp_path):
        with pytest.raises(InputError, match="not a file"):
            probe(Source("s1", 20, 1e6, str(path)))


def test_a_path_is_never_a_protocol(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_y4m(tmp_path / "a.y4m", 10)
    with pytest.raises(InputError, match="does not exist"):
        probe(Source("s1", 20, 1e6, "concat:a.y4m"))
    write_y4m(tmp_path / "concat:100%d.y4m", 10)
    assert frame_numbers(encode("concat:100%d.y4m")) == list(range(10))


def test_a_playlist_cannot_open_other_files(tmp_path):
    write_y4m(tmp_path / "a.y4m", 10)
    playlist = tmp_path / "list.ffconcat"
    playlist.write_text("ffconcat version 1.0\nfile a.y4m\n")
    assert len(frames_of(playlist)) == 10
    with pytest.raises(InputError, match="cannot read the clip"):
        probe(Source("s1", 20, 1e6, str(playlist)))
