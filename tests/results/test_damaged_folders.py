"""A damaged folder is refused by name, and never read as a shorter run."""

import pytest

from testbed import api
from tests.promises.support import STORED, contents, copy


def edit(path, change):
    path.write_bytes(change(path.read_bytes()))


@pytest.mark.parametrize(
    ("file", "change", "complaint"),
    [
        ("events.jsonl", lambda text: text[:-5], "last line is cut off"),
        ("events.jsonl", lambda text: text.replace(b"\n", b"\n{\n", 1), "jsonl:2 is damaged"),
        ("events.jsonl", lambda text: b"\xff" + text, "cannot read the events"),
        ("summary.json", lambda text: text[:200], "summary.json is damaged"),
        ("summary.json", lambda text: b"[]", "not written by nc-testbed"),
    ],
    ids=["cut log", "broken line", "not text", "cut summary", "foreign summary"],
)
def test_damage_is_refused(file, change, complaint, tmp_path):
    folder = copy("simulation", tmp_path)
    edit(folder / file, change)
    with pytest.raises(api.InputError, match=complaint):
        api.read_results(folder)


def test_an_interrupted_run_loses_only_its_half_written_line(tmp_path):
    folder = copy("interrupted", tmp_path)
    edit(folder / "events.jsonl", lambda text: text[:-5])
    assert api.read_results(folder).events == api.read_results(STORED / "interrupted").events[:-1]


def test_overwrite_removes_nothing_from_a_folder_that_holds_no_results(tmp_path):
    (tmp_path / "video").mkdir()
    (tmp_path / "video/holiday.mp4").write_text("mine")
    (tmp_path / "summary.json").write_text('{"mine": true}')
    before = contents(tmp_path)
    with pytest.raises(api.InputError, match="in the way"):
        api.simulate(STORED / "scenarios/blocks.yaml", out=tmp_path, overwrite=True)
    assert contents(tmp_path) == before
