"""Clips whose files do not describe themselves: raw video, and numbered images."""

import json
import shutil

import numpy as np
import pytest
from PIL import Image

from testbed.errors import InputError
from testbed.scenario.loading import parse
from testbed.scenario.model import Source
from testbed.scenario.saving import dump
from testbed.video.clips import find_clip
from testbed.video.raw import RawLayout
from tests.scenario.helpers import edited
from tests.video.helpers import encode, frame_numbers, numbered_frames, probe
from tests.video.test_against_ffmpeg import CLIPS

CIF, QCIF, HD = (352, 288), (176, 144), (1920, 1080)


def clip_of(path, **keys):
    return find_clip(Source("s1", 20, 1e6, str(path), **keys))


def scene(path, size, frames=4, dtype=np.uint8):
    """4:2:0 with seeded random waves that lean, so that only neighbouring rows are alike."""
    noise = np.random.default_rng(0).integers(16, 235, size[0] + 7)
    row = np.convolve(noise, np.ones(8) / 8, "valid") * (1 if dtype == np.uint8 else 4)
    rows = [np.roll(row, number) for number in range(frames * size[1] * 3 // 2)]
    path.write_bytes(np.array(rows, dtype).tobytes())
    return path


@pytest.mark.parametrize(
    ("name", "size", "pixel_format", "fps", "frame_bytes"),
    [
        ("akiyo_qcif.yuv", QCIF, "yuv420p", None, 38_016),
        ("foreman.cif", CIF, "yuv420p", None, 152_064),
        ("pattern_352x288_30.yuv", CIF, "yuv420p", 30, 152_064),
        ("foreman_352x288_300.yuv", CIF, "yuv420p", None, 152_064),
        ("foreman_cif_100frames.yuv", CIF, "yuv420p", None, 152_064),
        ("mobile_cif_400.yuv", CIF, "yuv420p", None, 152_064),
        ("BUS_352x288_15_orig_01.YUV", CIF, "yuv420p", 15, 152_064),
        ("city_4cif.yuv", (704, 576), "yuv420p", None, 608_256),
        ("football_422_cif.yuv", CIF, "yuv422p", None, 202_752),
        ("Cactus_1920x1080_50.yuv", HD, "yuv420p", 50, 3_110_400),
        ("Kimono1_1920x1080_24_10bit_444.yuv", HD, "yuv444p10le", 24, 12_441_600),
        ("Beauty_1920x1080_120fps_420_8bit_YUV.yuv", HD, "yuv420p", 120, 3_110_400),
        ("Market_1920x1080p_60_10b_pq_709_ct2020_420.yuv", HD, "yuv420p10le", 60, 6_220_800),
        ("park_joy_1080p50.yuv", HD, "yuv420p", 50, 3_110_400),
        ("stockholm_720p5994.yuv", (1280, 720), "yuv420p", 60 / 1.001, 1_382_400),
        ("a_176x144_29.97_yuv420p10.yuv", QCIF, "yuv420p10le", 30 / 1.001, 76_032),
        ("a_176x144_nv12.yuv", QCIF, "nv12", None, 38_016),
        ("depth_176x144_16bit_400.yuv", QCIF, "gray16le", None, 50_688),
        ("a_444x420.yuv", (444, 420), "yuv420p", None, 279_720),
    ],
)
def test_the_name_gives_the_layout(tmp_path, name, size, pixel_format, fps, frame_bytes):
    (tmp_path / name).write_bytes(bytes(frame_bytes))
    clip = clip_of(tmp_path / name)
    assert (clip.raw, clip.doubts) == (RawLayout(size, pixel_format, fps), ())
    assert clip.raw.frame_bytes == frame_bytes


def test_a_size_that_contradicts_the_name_needs_the_picture_to_bear_it_out(tmp_path):
    with pytest.raises(InputError, match=r"says 352x288, and `size` says 176x144"):
        clip_of(scene(tmp_path / "a_352x288_30.yuv", CIF), size=QCIF)
    [doubt] = clip_of(scene(tmp_path / "b_cif.yuv", QCIF), size=QCIF).doubts
    assert "named for 352x288, but is read as 176x144" in doubt


@pytest.mark.parametrize(
    ("name", "dtype", "keys", "words"),
    [
        ("a.yuv", np.uint8, {"size": QCIF}, "looks 352 pixels wide, and not 176"),
        ("a_qcif.yuv", np.uint8, {}, "looks 352 pixels wide"),
        ("a_cif.yuv", "<u2", {}, "looks as if it had 10 bits"),
        ("a_cif_10bit.yuv", np.uint8, {}, "too large for yuv420p10le"),
        ("a_cif_25.yuv", np.uint8, {"fps": 30}, "named for 25 frames/s"),
        ("a_cif_444.yuv", np.uint8, {"pixel_format": "yuv420p"}, "named for yuv444p"),
    ],
)
def test_a_doubtful_layout_is_warned_of(tmp_path, name, dtype, keys, words):
    [doubt] = clip_of(scene(tmp_path / name, CIF, dtype=dtype), **keys).doubts
    assert words in doubt


def test_the_same_bytes_under_another_name_are_another_clip(tmp_path):
    slow = tmp_path / "a_64x48_10fps.yuv"
    slow.write_bytes(b"".join(numbered_frames(20)))
    fast = shutil.copy(slow, tmp_path / "a_64x48_20fps.yuv")
    assert frame_numbers(encode(slow)) == list(range(20))
    assert frame_numbers(encode(fast)) == list(range(0, 20, 2))
    assert clip_of(slow).digest() != clip_of(fast).digest()


def test_only_raw_video_takes_a_pixel_format():
    with pytest.raises(InputError, match="records its own pixel format"):
        clip_of("carphone", pixel_format="nv12")


def write_images(folder, names):
    folder.mkdir(exist_ok=True)
    for number, name in enumerate(names):
        Image.new("L", (32, 32), 20 * number).save(folder / name)
    return folder


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["f1.png", "f2.png", "f4.png"], "f2.png is followed by f4.png"),
        (["f1.png", "f01.png"], "gaps or repeats"),
        (["left1.png", "right1.png"], "such as left%d.png and right%d.png"),
        (["cover.png"], "no numbered images"),
    ],
)
def test_images_that_make_no_one_row_are_refused(tmp_path, names, words):
    with pytest.raises(InputError, match=words):
        clip_of(write_images(tmp_path / "frames", names))


def test_each_image_counts(tmp_path):
    folder = write_images(tmp_path / "frames", ["1.png", "2.png", "3.png"])
    before = clip_of(folder).digest()
    (folder / "3.png").write_bytes(b"no image")
    assert clip_of(folder).digest() != before
    with pytest.raises(InputError, match=r"cannot read the clip .*3\.png"):
        probe(Source("s1", 20, 1e6, str(folder)))


@pytest.mark.parametrize(
    "video", ["frames", "frames/%03d.png", "a.yuv, size: cif, pixel_format: NV12"]
)
def test_such_sources_are_saved_and_loaded_again(tmp_path, video):
    write_images(tmp_path / "frames", ["001.png", "002.png"])
    scene(tmp_path / "a.yuv", CIF)
    scenario = parse(edited("carphone", video), folder=tmp_path)
    assert parse(dump(scenario)) == scenario
    assert all(path.is_file() for path in find_clip(scenario.sources[0]).files)


def test_check_says_what_it_found_and_what_it_streams(cli, tmp_path):
    text = edited("carphone", f"{CLIPS / 'cut-short.mp4'}, size: 88x72")
    (tmp_path / "x.yaml").write_text(text)
    done = cli("check", "x.yaml")
    assert (
        "Clip of s1: cut-short.mp4, stream 0, h264 in yuv420p, 176x144 at 30 frames/s, 0.87 s. "
        "It is streamed as 88x72 at 30 frames/s, in a loop."
    ) in done.stdout
    assert "warning: The clip cut-short.mp4 of s1 says that it lasts 5.00 s" in done.stderr
    facts = json.loads(cli("check", "x.yaml", "--json").stdout)
    assert (facts["clips"]["s1"]["streamed"]["size"], len(facts["warnings"])) == ([88, 72], 2)
