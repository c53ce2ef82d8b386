"""What is streamed is what the `ffmpeg` command shows, frame by frame."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from imageio_ffmpeg import get_ffmpeg_exe

from testbed.errors import InputError
from testbed.scenario.model import PIXEL_FORMATS, Source, VideoWorkload
from testbed.video.clips import find_clip
from testbed.video.pictures import size_of, to_rgb
from testbed.video.prepare import footage_of
from testbed.video.reading import read_pictures

CLIPS = Path(__file__).resolve().parents[1] / "data" / "clips"
WIDTH, HEIGHT, BITS = 128, 96, 8
slow = pytest.mark.slow


def ffmpeg(*arguments, given=None):
    command = [get_ffmpeg_exe(), "-v", "error", "-y", *map(str, arguments)]
    done = subprocess.run(command, input=given or b"", capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def make(path, options="", rate=25, count=50):
    """A clip whose top band is each frame's number in binary, above a moving colour ramp."""
    frames = np.zeros((count, HEIGHT, WIDTH, 3), np.uint8)
    for number, frame in enumerate(frames):
        frame[..., 0] = np.roll(np.arange(WIDTH) * 2, number)
        frame[..., 1] = np.arange(HEIGHT)[:, None] * 2
        frame[:32] = np.repeat(number >> np.arange(BITS) & 1, WIDTH // BITS)[:, None] * 255
    raw = f"-f rawvideo -pix_fmt rgb24 -s {WIDTH}x{HEIGHT} -r {rate} -i - -pix_fmt yuv420p"
    ffmpeg(*raw.split(), *options.split(), path, given=frames.tobytes())
    return path


def numbers(pictures):
    band = pictures[:, 4, :].reshape(len(pictures), BITS, -1).mean(axis=2) > 128
    return (band @ (1 << np.arange(BITS))).tolist()


def ours(path, fps=30, **keys):
    return np.stack(list(read_pictures(find_clip(Source("s", 1, 1, str(path), **keys)), fps)))


def theirs(path, like, filters, *options):
    filters += ",scale=out_range=tv,format=yuv420p"
    raw = ffmpeg(
        *options,
        "-i",
        path,
        "-an",
        "-vf",
        filters,
        "-fps_mode",
        "passthrough",
        "-f",
        "rawvideo",
        "-",
    )
    return np.frombuffer(raw, np.uint8).reshape(-1, *like.shape[1:])


def findings(path, duration=40, **keys):
    clip = find_clip(Source("s", 1, 1, str(path), **keys))
    return footage_of(clip, VideoWorkload(duration)).findings()


def error(one, other):
    assert one.shape == other.shape
    return np.abs(one.astype(int) - other).mean(axis=(1, 2)).max()


def played_alike(path, fps):
    shown = ours(path, fps)
    # Our clock starts at the first frame, and the command's at the start of the file.
    reference = theirs(path, shown, f"setpts=PTS-STARTPTS:strip_fps=0,fps={fps}")
    assert numbers(shown) == numbers(reference)
    assert error(shown, reference) < 1
    return numbers(shown)


H264 = "-c:v libx264 -bf 3 -x264-params b-adapt=0"
KINDS = [
    ("avi", H264),
    ("mp4", H264),
    ("ts", H264),
    ("264", H264),
    ("avi", "-c:v mpeg4 -bf 2"),
    ("mpg", "-c:v mpeg2video -bf 2"),
    ("webm", "-c:v libvpx-vp9 -cpu-used 8"),
]
MORE_KINDS = [
    *((suffix, H264) for suffix in ("mkv", "mov", "flv", "nut", "3gp")),
    *((suffix, "-c:v libx264 -bf 0") for suffix in ("avi", "mp4", "mkv", "ts")),
    *((suffix, "-c:v libx265 -x265-params log-level=0") for suffix in ("mp4", "mkv", "ts", "hevc")),
    *((suffix, "-c:v mpeg4 -bf 2") for suffix in ("mp4", "mkv")),
    *((suffix, "-c:v mpeg2video -bf 2") for suffix in ("ts", "m2v", "vob")),
    ("mp4", f"{H264} -movflags frag_keyframe+empty_moov"),
    ("mkv", f"{H264} -output_ts_offset 100"),
    ("avi", "-c:v libxvid -bf 2"),
    ("avi", "-c:v mjpeg -pix_fmt yuvj422p"),
    ("mkv", "-c:v libaom-av1 -cpu-used 8"),
    ("ivf", "-c:v libvpx"),
    ("wmv", "-c:v wmv2"),
    ("mov", "-c:v prores -pix_fmt yuv422p10le"),
    ("mkv", "-c:v ffv1"),
    ("y4m", ""),
]


@pytest.mark.parametrize(
    ("suffix", "options"), [*KINDS, *(pytest.param(*each, marks=slow) for each in MORE_KINDS)]
)
@pytest.mark.parametrize(
    ("rate", "fps"),
    [(25, 30), *(pytest.param(*each, marks=slow) for each in [(60, 30), ("30000/1001", 24)])],
)
def test_steady_clips(tmp_path, suffix, options, rate, fps):
    path = make(tmp_path / f"a.{suffix}", options, rate)
    shown = played_alike(path, fps)
    assert shown == sorted(shown) and shown[-1] >= 48
    assert findings(path).warnings == ()


TIMINGS = {
    "hold": "setpts=PTS+gte(N\\,20)*12/TB",
    "uneven": "select=lt(mod(n*n\\,7)\\,2)",
    "late": "setpts=PTS+3/TB",
}


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("mp4", H264),
        # With B-frames around a hold, the command itself loses the rest of such a stream.
        ("ts", "-c:v libx264 -bf 0"),
        *(pytest.param(suffix, H264, marks=slow) for suffix in ("mkv", "avi", "flv", "mov")),
        pytest.param("webm", "-c:v libvpx", marks=slow),
        pytest.param("avi", "-c:v mpeg4", marks=slow),
        pytest.param("gif", "-pix_fmt rgb8", marks=slow),
    ],
)
def test_variable_rates_and_holds(tmp_path, suffix, options, timing):
    path = make(tmp_path / f"a.{suffix}", f"{options} -vf {TIMINGS[timing]} -fps_mode passthrough")
    played_alike(path, 30)


def test_empty_packets_hold_the_picture(tmp_path):
    path = make(tmp_path / "a.ogv", "-c:v libtheora -vf fps=2,fps=25 -g 100")
    shown = ours(path)
    assert len(shown) == 60
    assert numbers(shown) == numbers(theirs(path, shown, "fps=30"))[:60]


def test_recordings_that_are_joined_play_on_at_the_first_size(tmp_path):
    first, second = make(tmp_path / "a.ts", H264), make(tmp_path / "b.ts", f"{H264} -s 256x192")
    (tmp_path / "c.ts").write_bytes(first.read_bytes() + second.read_bytes())
    assert numbers(ours(tmp_path / "c.ts", 25)) == 2 * list(range(50))
    assert "1 jump in its clock" in findings(tmp_path / "c.ts").warnings[-1]


def test_an_edit_list_trims_the_clip_without_a_warning(tmp_path):
    ffmpeg("-ss", 1, "-i", make(tmp_path / "a.mp4", H264), "-c", "copy", tmp_path / "b.mp4")
    assert played_alike(tmp_path / "b.mp4", 25) == list(range(25, 50))
    assert findings(tmp_path / "b.mp4").warnings == ()


@pytest.mark.parametrize("name", ["b-frames.avi", "cover-first.mp4", "long-pause.mkv"])
def test_stored_clips_keep_time(name):
    shown = ours(CLIPS / name)
    held = 360 * [29] if name == "long-pause.mkv" else []
    assert numbers(shown) == [*range(30), *held, *range(30, 150)]
    assert error(shown, theirs(CLIPS / name, shown, "fps=30")) == 0
    assert findings(CLIPS / name).warnings == ()


@pytest.mark.parametrize(
    "turn",
    ["90", "0 -display_hflip"]
    + [
        pytest.param(each, marks=slow)
        for each in (
            "180",
            "270",
            "90 -display_hflip",
            "270 -display_hflip",
            "0 -display_vflip",
            "30",
        )
    ],
)
def test_rotation_and_mirroring(tmp_path, turn):
    plain, turned = make(tmp_path / "a.mp4", count=3), tmp_path / "b.mp4"
    ffmpeg("-display_rotation", *turn.split(), "-i", plain, "-c", "copy", turned)
    shown = ours(turned, 25)
    assert size_of(shown) == ((96, 128) if turn.split()[0] in ("90", "270") else (128, 96))
    assert error(shown, theirs(turned, shown, "null")) < 1


def test_a_large_upright_clip_keeps_its_shape(tmp_path):
    plain, turned = make(tmp_path / "a.mp4", "-s 1280x720", count=2), tmp_path / "b.mp4"
    ffmpeg("-display_rotation", 270, "-i", plain, "-c", "copy", turned)
    shown = ours(turned, 25)
    assert size_of(shown) == (238, 424)
    assert error(shown, theirs(turned, shown, "scale=238:424")) < 1


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("mp4", "-vf scale=out_color_matrix=bt709 -colorspace bt709"),
        ("mp4", "-vf scale=out_range=pc:out_color_matrix=bt2020 -pix_fmt yuv444p10le"),
        ("mov", "-c:v png -pix_fmt rgb24"),
        pytest.param("mp4", "-c:v libx264rgb -pix_fmt rgb24", marks=slow),
        pytest.param("mkv", "-c:v ffv1 -pix_fmt gray", marks=slow),
        pytest.param("avi", "-c:v mjpeg -pix_fmt yuvj420p", marks=slow),
    ],
)
def test_colours_are_those_of_a_player(tmp_path, suffix, options):
    path = make(tmp_path / f"a.{suffix}", options, count=1)
    reference = np.frombuffer(
        ffmpeg("-i", path, "-pix_fmt", "rgb24", "-f", "rawvideo", "-"), np.uint8
    )
    shown = to_rgb(ours(path, 25)[0], findings(path).look)
    assert np.abs(shown.ravel().astype(int) - reference).mean() < 2


@pytest.mark.parametrize("code", [0, 3, 9])
def test_odd_colour_tags_do_not_stop_a_clip(tmp_path, code):
    tags = f"transfer_characteristics={code}:colour_primaries={code}:matrix_coefficients=3"
    plain, tagged = make(tmp_path / "a.264", count=2), tmp_path / "b.264"
    ffmpeg("-i", plain, "-c", "copy", "-bsf:v", f"h264_metadata={tags}", tagged)
    assert error(ours(tagged, size=(64, 48)), ours(plain, size=(64, 48))) == 0
    assert findings(tagged).look.matrix == 2


def test_the_shape_of_pixels_is_kept(tmp_path):
    found = findings(CLIPS / "anamorphic.mp4")
    assert found.size == (352, 288)
    assert 9 * 352 * found.look.pixel_aspect == 16 * 288
    assert to_rgb(ours(CLIPS / "anamorphic.mp4")[0], found.look).shape == (288, 512, 3)
    assert findings(CLIPS / "anamorphic.mp4", size=(320, 180)).look.pixel_aspect == 1


def test_hdr_is_tagged_as_what_it_becomes(monkeypatch):
    found = findings(CLIPS / "hdr.mp4")
    if "tone-mapped from HDR" in found.changes:
        assert (found.look.matrix, found.look.primaries, found.look.transfer) == (1, 1, 1)
    monkeypatch.setattr("testbed.video.filters._CAN_TONE_MAP", False)
    found = findings(CLIPS / "hdr.mp4", duration=2)
    assert (found.look.matrix, found.look.primaries, found.look.transfer) == (9, 9, 16)
    assert any("cannot tone-map" in each for each in found.warnings)


@slow
def test_hdr_is_tone_mapped():
    """Each side takes seconds to build its table of colours."""
    if not findings(CLIPS / "hdr.mp4").changes:
        pytest.skip("this PyAV cannot tone-map")
    shown = ours(CLIPS / "hdr.mp4")
    sdr = "scale=out_color_matrix=bt709:out_primaries=bt709:out_transfer=bt709:intent=perceptual"
    assert error(shown, theirs(CLIPS / "hdr.mp4", shown, f"{sdr},format=yuv420p")) < 1
    assert error(shown, theirs(CLIPS / "hdr.mp4", shown, "null")) > 5


def test_a_clip_that_is_cut_short_is_warned_of_with_both_lengths():
    assert "lasts 5.00 s, but only 0.87 s" in findings(CLIPS / "cut-short.mp4").warnings[-1]


@pytest.mark.parametrize("suffix", ["mkv", "avi", pytest.param("flv", marks=slow)])
def test_other_containers_that_are_cut_short(tmp_path, suffix):
    path = make(tmp_path / f"a.{suffix}", "-c:v libx264 -g 1", count=100)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    left = len(theirs(path, ours(path), "null")) / 25
    assert f"lasts 4.00 s, but only {left:.2f} s" in findings(path).warnings[-1]
    assert findings(path, duration=1).warnings == ()


def test_a_song_with_a_cover_is_refused_and_a_still_video_is_warned_of(tmp_path):
    cover = make(tmp_path / "a.png", "-pix_fmt rgb24", count=1)
    sound = ["-f", "lavfi", "-i", "sine=d=1"]
    ffmpeg(*sound, "-i", cover, "-map", 0, "-map", 1, "-c:v", "copy", tmp_path / "a.mp3")
    with pytest.raises(InputError, match="a cover picture, but no video"):
        findings(tmp_path / "a.mp3")
    ffmpeg("-loop", 1, "-i", cover, "-t", 1, "-pix_fmt", "yuv420p", tmp_path / "a.mp4")
    for path in (cover, tmp_path / "a.mp4"):
        assert "shows no motion" in findings(path).warnings[0]


def test_sound_that_outlasts_the_video_is_no_fault(tmp_path):
    clip = make(tmp_path / "a.mp4", count=10)
    ffmpeg("-f", "lavfi", "-i", "sine=d=3", "-i", clip, "-c:v", "copy", tmp_path / "b.mkv")
    found = findings(tmp_path / "b.mkv")
    assert (found.length, found.warnings) == (pytest.approx(0.4), ())


@pytest.mark.parametrize(
    ("name", "pixel_format", "rate"),
    [
        ("a_128x96_50.yuv", "yuv420p", 50),
        ("a_128x96_25fps_10bit_444.yuv", "yuv444p10le", 25),
        pytest.param("a_sqcif_422.yuv", "yuv422p", 30, marks=slow),
        *(pytest.param(f"a_128x96_{each}.yuv", each, 30, marks=slow) for each in PIXEL_FORMATS),
    ],
)
def test_raw_video_by_its_name(tmp_path, name, pixel_format, rate):
    path = make(tmp_path / name, f"-pix_fmt {pixel_format}", count=10)
    shown = ours(path)
    layout = f"-f rawvideo -s 128x96 -pix_fmt {pixel_format} -framerate {rate}"
    assert error(shown, theirs(path, shown, "fps=30", *layout.split())) < 1
    assert find_clip(Source("s", 1, 1, str(path))).doubts == ()


@pytest.mark.parametrize(
    "suffix",
    ["png", *(pytest.param(each, marks=slow) for each in ("jpg", "bmp", "tif", "ppm", "dpx"))],
)
def test_numbered_images(tmp_path, suffix):
    layout = "yuvj420p" if suffix == "jpg" else "rgb24"
    pattern = make(tmp_path / f"im%d.{suffix}", f"-start_number 3 -pix_fmt {layout}", count=12)
    for written in (pattern, tmp_path, tmp_path / f"*.{suffix}"):
        assert numbers(ours(written)) == list(range(12))
    shown = ours(pattern, fps=30)
    assert error(shown, theirs(pattern, shown, "null")) < 1
    assert findings(pattern).length == pytest.approx(12 / 30)
