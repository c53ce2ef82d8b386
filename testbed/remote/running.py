"""`run --on HOST`: sends a scenario and its clips, shows progress, and brings the results back.

All of it passes over one SSH channel, to the script in remote.sh.
"""

import codecs
import contextlib
import dataclasses
import os
import re
import shlex
import shutil
import sys
import tarfile
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO

import paramiko

from testbed.errors import RunError, cause_of
from testbed.remote.connection import CONNECT_TIMEOUT, CONNECTION_ERRORS, connect
from testbed.results.folder import storable, write_whole
from testbed.results.interruptions import uninterrupted
from testbed.results.ownership import give_file, make_folder
from testbed.scenario.model import SAMPLES, Scenario
from testbed.scenario.saving import dump
from testbed.video.clips import find_clip

SILENCE_LIMIT = 30
"""Seconds without a word after which each side takes the other to be gone."""

_HEARTBEAT = 1.0
_POLL = 0.05
_CHUNK = 2**16
_MARKER = "nc-testbed results follow"
_INTERRUPTED = 130
"""A command that Ctrl-C has ended exits with this status."""


def run_remote(
    host: str,
    scenario: Scenario,
    arguments: list[str],
    folder: Path,
    make_room: Callable[[], object] = lambda: None,
) -> int:
    """Run `nc-testbed run` on `host`, fill `folder` with its results, and give its exit status.

    Ctrl-C ends the run and fetches the partial results. A second one gives them up.
    `make_room` is called once all the results are here, and not at all if there are none.
    """
    travelling, clips = _with_local_names(scenario)
    with connect(host) as transport, tempfile.TemporaryFile() as archive:
        try:
            channel = transport.open_session(timeout=CONNECT_TIMEOUT)
            channel.settimeout(SILENCE_LIMIT)
            # The login shell may be any shell, so it is given nothing to unquote.
            channel.exec_command("bash -s")
            _send(channel, dump(travelling).encode(), clips, arguments)
            status = _Session(channel, archive).follow()
        except CONNECTION_ERRORS as error:
            raise RunError(
                f"lost the run on {host}: {str(error) or 'the connection failed'}. "
                "It ends by itself there, and its results are not kept."
            ) from error
        archive.seek(0)
        if f"{_MARKER}\n".encode() in archive:
            with uninterrupted():
                _unpack(archive, folder, host, make_room)
                if clips and (saved := folder / "scenario.yaml").is_file():
                    # The copies that the remote scenario names are gone.
                    write_whole(saved, dump(scenario))
    return status


def _with_local_names(scenario: Scenario) -> tuple[Scenario, dict[str, Path]]:
    """The scenario with its clips beside it, and the file that goes under each name."""
    names: dict[Path, str] = {}
    clips: dict[str, Path] = {}
    sources = []
    for source in scenario.sources:
        if source.video is not None and source.video not in SAMPLES:
            clip = find_clip(source)
            # The name tells raw video from the rest, and may give its layout.
            plain = re.sub(r"[^\w.@×-]", "_", clip.files[0].name, flags=re.ASCII).replace("×", "x")
            ending = f"%d{Path(plain).suffix}" if clip.images else plain[-200:]
            name = names.setdefault(clip.path, f"clip{len(names)}-{ending}")
            clips |= {name.replace("%d", str(i)): path for i, path in enumerate(clip.files)}
            source = dataclasses.replace(source, video=name)
        sources.append(source)
    return dataclasses.replace(scenario, sources=tuple(sources)), clips


def _send(
    channel: paramiko.Channel, scenario: bytes, clips: dict[str, Path], arguments: list[str]
) -> None:
    lengths = {"scenario.yaml": len(scenario)}
    lengths |= {name: path.stat().st_size for name, path in clips.items()}
    script = Path(__file__).with_suffix(".sh").read_text("utf-8")
    call = (
        f"files=({shlex.join(str(word) for pair in lengths.items() for word in pair)}); "
        f"arguments=({shlex.join(arguments)}); "
        f"silence={SILENCE_LIMIT}; marker={shlex.quote(_MARKER)}; serve; exit\n"
    )
    try:
        channel.sendall((script + call).encode() + scenario)
        for path in clips.values():
            print(f"sending {path}", file=sys.stderr, flush=True)
            with path.open("rb") as file:
                while chunk := file.read(_CHUNK):
                    channel.sendall(chunk)
    except OSError:
        # If the far side has given up, its message and status are waiting to be read.
        if not channel.closed:
            raise


class _Session:
    """A run under way: relays its messages, stores its output, and keeps both sides in touch."""

    def __init__(self, channel: paramiko.Channel, archive: IO[bytes]) -> None:
        self._channel = channel
        self._archive = archive
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._heard = time.monotonic()
        self._stopping = threading.Event()
        self._cause = ""

    def follow(self) -> int:
        """Wait for the run's end, and give its exit status."""
        threading.Thread(target=self._beat, daemon=True).start()
        threading.Thread(target=self._ping, daemon=True).start()
        try:
            return self._relay()
        except KeyboardInterrupt as error:
            self._cause = cause_of(error)
            print("stopping the remote run; Ctrl-C again gives up its results", file=sys.stderr)
            self._stopping.set()
            self._relay()
            return _INTERRUPTED
        finally:
            self._stopping.set()

    def _relay(self) -> int:
        channel = self._channel
        while not channel.closed or channel.recv_ready() or channel.recv_stderr_ready():
            if channel.recv_stderr_ready():
                sys.stderr.write(self._decoder.decode(channel.recv_stderr(_CHUNK)))
                sys.stderr.flush()
            elif channel.recv_ready():
                self._archive.write(channel.recv(_CHUNK))
                self._heard = time.monotonic()
            elif time.monotonic() - self._heard > SILENCE_LIMIT:
                raise TimeoutError(f"no answer for {SILENCE_LIMIT} s")
            else:
                time.sleep(_POLL)
        if (status := channel.recv_exit_status()) < 0:
            raise ConnectionError("the connection was closed")
        return status

    def _beat(self) -> None:
        with contextlib.suppress(*CONNECTION_ERRORS):
            while not self._stopping.wait(_HEARTBEAT):
                self._channel.sendall(b"\n")
            self._channel.sendall(f"{self._cause}\n".encode())
            self._channel.shutdown_write()

    def _ping(self) -> None:
        transport = self._channel.get_transport()
        with contextlib.suppress(*CONNECTION_ERRORS):
            while not self._channel.closed:
                # Servers refuse this request, and a refusal is an answer.
                transport.global_request("keepalive@openssh.com", wait=True)
                self._heard = time.monotonic()
                time.sleep(_HEARTBEAT)


def _unpack(archive: IO[bytes], folder: Path, host: str, make_room: Callable[[], object]) -> None:
    try:
        with tempfile.TemporaryDirectory(dir=folder, prefix=".nc-testbed-") as arrivals:
            names: list[PurePosixPath] = []
            for name, content in _plain_files(archive):
                with Path(arrivals, str(len(names))).open("xb") as file:
                    give_file(file.fileno())
                    shutil.copyfileobj(content, file)
                names.append(name)
            if names:
                make_room()
            for number, name in enumerate(names):
                path = folder.joinpath(*map(storable, name.parts))
                make_folder(path.parent)
                Path(arrivals, str(number)).replace(path)
    except (tarfile.TarError, zlib.error, EOFError, OSError) as error:
        raise RunError(f"cannot store all the results from {host} in {folder}: {error}") from error


def _plain_files(archive: IO[bytes]) -> Iterator[tuple[PurePosixPath, IO[bytes]]]:
    """Regular files only, under names that stay inside a folder: the host is not trusted more."""
    with tarfile.open(fileobj=archive, mode="r|gz", encoding="utf-8") as tar:
        for member in tar:
            text = re.sub(r'[\\:*?"<>|]', "_", member.name) if os.name == "nt" else member.name
            name = PurePosixPath(text)
            inside = not name.is_absolute() and ".." not in name.parts
            if member.isfile() and inside and (content := tar.extractfile(member)):
                yield name, content
            elif not member.isdir():
                print(f"left out {member.name!r}, which is not a plain file", file=sys.stderr)
