"""A saved video and a still look as the clip does in a player."""

import av
import numpy as np

from testbed.video.quality import frame_pair, save_video
from tests.video.helpers import encode
from tests.video.test_against_ffmpeg import CLIPS, ffmpeg, make


def saved(clip, path):
    encoding = encode(clip, duration=1, block=40, gop=25, fps=25)
    seen = [("s1", encoding.gops[0])]
    save_video({"s1": encoding}, seen, path)
    return frame_pair({"s1": encoding}, seen, 0, 0)[1]


def test_an_anamorphic_clip_is_saved_at_16_to_9(tmp_path):
    still = saved(CLIPS / "anamorphic.mp4", tmp_path / "b.mp4")
    with av.open(str(tmp_path / "b.mp4")) as container:
        assert str(container.streams.video[0].display_aspect_ratio) == "16/9"
    assert still.shape == (288, 512, 3)


def test_a_clip_in_bt709_keeps_its_colours(tmp_path):
    clip = make(tmp_path / "a.mp4", "-vf scale=out_color_matrix=bt709 -colorspace bt709")
    still = saved(clip, tmp_path / "b.mp4")
    before, after = (
        np.frombuffer(
            ffmpeg("-i", path, "-frames:v", 1, "-pix_fmt", "rgb24", "-f", "rawvideo", "-"), np.uint8
        ).astype(int)
        for path in (clip, tmp_path / "b.mp4")
    )
    assert abs(before - after).mean() < 1
    assert abs(before - still.ravel()).mean() < 1
