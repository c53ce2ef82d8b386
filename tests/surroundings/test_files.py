"""Whose the files are under sudo, and what an overwrite leaves when it cannot finish."""

import os

import pytest

from testbed import api
from testbed.errors import InputError
from testbed.report import write_report
from testbed.results.folder import claim_folder, fresh_folder
from testbed.results.ownership import handing_over
from testbed.results.replacing import write_chosen
from tests.emulation.support import chain, write
from tests.surroundings.support import CALLER, STRANGER, SUDO, as_root, contents, owners, shell


@pytest.fixture
def sudo(monkeypatch):
    for name, value in SUDO.items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def earlier(tmp_path):
    out = tmp_path / "out"
    api.simulate(write(tmp_path, chain(1)), out=out, report=False)
    for name in ("figures/stills/a.png", "logs/v.log", "video/v.mp4", "notes.txt"):
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_text(name)
    return out


def test_an_overwrite_that_meets_a_locked_folder_removes_nothing(earlier, tmp_path):
    before = contents(earlier)
    (earlier / "logs").chmod(0o555)
    done = shell(f"{STRANGER} nc-testbed simulate scenario-in.yaml --out out --overwrite", tmp_path)
    assert done.returncode == 2 and "out/logs/v.log cannot be removed" in done.stderr
    assert contents(earlier) == before


@pytest.mark.slow
def test_an_overwrite_that_meets_a_mount_removes_nothing(earlier, tmp_path):
    before = contents(earlier)
    line = (
        "mount -t tmpfs none out/video && nc-testbed sweep scenario-in.yaml --out out --overwrite"
    )
    done = shell(f"unshare -rm sh -c '{line}'", tmp_path)
    assert done.returncode == 2 and "out/video cannot be removed" in done.stderr
    assert contents(earlier) == before


def test_an_overwrite_removes_links_and_not_what_they_lead_to(earlier, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "thesis").write_text("years")
    (earlier / "pcap").symlink_to(tmp_path / "mine")
    (earlier / "logs" / "more").symlink_to(tmp_path / "mine")
    claim_folder(earlier, overwrite=True)
    assert contents(earlier) == {"notes.txt": b"notes.txt"}
    assert contents(tmp_path / "mine") == {"thesis": b"years"}


def test_a_file_that_does_not_fit_leaves_the_old_one(tmp_path):
    (tmp_path / "a.yaml").write_text("old")
    done = shell("ulimit -f 1; nc-testbed topo cluster --out a.yaml --overwrite", tmp_path)
    assert done.returncode == 2 and "a.yaml: cannot be written (File too large)" in done.stderr
    assert contents(tmp_path) == {"a.yaml": b"old"}


def test_a_named_file_may_be_a_link_a_pipe_or_an_open_stream(tmp_path):
    (tmp_path / "link").symlink_to("file")
    for content in (b"first", b"second"):
        write_chosen(tmp_path / "link", content)
        assert (tmp_path / "link").is_symlink() and (tmp_path / "file").read_bytes() == content
    with (tmp_path / "file").open("rb") as file:
        write_chosen(tmp_path / f"/dev/fd/{file.fileno()}", b"third")
        assert file.read() == b"third"
    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        write_chosen(tmp_path / "pipe", b"fourth")
        assert pipe.read() == b"fourth"


def test_results_that_is_a_link_to_nowhere_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").symlink_to("unmounted/disk")
    with pytest.raises(InputError, match="cannot make the folder results/toy"):
        fresh_folder("toy")


@as_root
def test_only_what_the_command_made_is_handed_over(sudo, tmp_path):
    out, elsewhere = tmp_path / "out", tmp_path / "elsewhere"
    for folder in (out / "logs", elsewhere):
        folder.mkdir(parents=True)
    for path in (out / "logs/old", out / "logs/replaced", elsewhere / "a", elsewhere / "b"):
        path.touch()
        os.utime(path, (0, 0))
    with handing_over(out, ("logs", "pcap")):
        (out / "pcap").symlink_to(elsewhere)
        (out / "logs/folder link").symlink_to(elsewhere)
        (out / "logs/file link").symlink_to(elsewhere / "a")
        (out / "logs/hard link").hardlink_to(elsewhere / "b")
        (out / "logs/replaced").unlink()
        (out / "logs/new").mkdir()
        for name in ("logs/replaced", "logs/new/file", "notes"):
            (out / name).touch()
    given = {name for name, owner in owners(tmp_path).items() if owner == CALLER}
    assert given == {"out/logs/replaced", "out/logs/new", "out/logs/new/file"}


@as_root
def test_a_report_hands_over_its_own_files_and_no_others(earlier, sudo):
    before = owners(earlier)
    write_report(earlier)
    after = owners(earlier)
    assert {name: after.pop(name) for name in before} == before
    assert len(after) > 1 and set(after.values()) == {CALLER}


@as_root
def test_a_new_file_is_the_callers_and_one_that_is_replaced_keeps_its_owner(sudo, tmp_path):
    (tmp_path / "old").touch(0o640)
    os.chown(tmp_path / "old", 77, 77)
    for name in ("old", "new"):
        write_chosen(tmp_path / name, b"text")
    assert owners(tmp_path) == {"old": 77, "new": CALLER}
    assert (tmp_path / "old").stat().st_mode & 0o777 == 0o640


def test_a_scheme_of_ones_own_leaves_no_bytecode_for_root_to_own(tmp_path, monkeypatch):
    (tmp_path / "plainly_mine.py").write_text("from node_agent.schemes.published import Intra")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", False)
    api.allocate(api.load("butterfly", {"scheme": "plainly_mine:Intra"}))
    assert list(contents(tmp_path)) == ["plainly_mine.py"]
