"""Clips whose names matter are the same clips on the far side."""

import shutil

import pytest

from testbed.remote.running import _with_local_names
from testbed.scenario.loading import parse
from testbed.scenario.saving import dump
from testbed.video.clips import find_clip
from tests.scenario.helpers import edited
from tests.video.test_raw import CIF, scene, write_images


@pytest.mark.parametrize("video", ["frames", "my clip 352×288@25.yuv"])
def test_a_clip_survives_its_new_name(tmp_path, video):
    write_images(tmp_path / "frames", [f"f{number}.png" for number in range(5, 17)])
    scene(tmp_path / "my clip 352×288@25.yuv", CIF)
    near = parse(edited("carphone", video), folder=tmp_path)
    travelling, files = _with_local_names(near)
    (tmp_path / "far").mkdir()
    for name, path in files.items():
        shutil.copy(path, tmp_path / "far" / name)
    far = parse(dump(travelling), folder=tmp_path / "far")
    assert find_clip(far.sources[0]).digest() == find_clip(near.sources[0]).digest()
