"""Opens an SSH connection: directly, through jump hosts, or through the user's ProxyCommand."""

import contextlib
import logging
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import paramiko

from testbed.errors import InputError, RunError
from testbed.remote.settings import Settings, look_up
from testbed.remote.trust import KnownHost, log_in
from testbed.results.interruptions import ENDING

CONNECT_TIMEOUT = 20.0
CONNECTION_ERRORS = (paramiko.SSHException, OSError, EOFError)

_MOST_JUMPS = 8
"""A longer chain of jump hosts is taken for a circle in the SSH config."""


@contextlib.contextmanager
def connect(host: str) -> Iterator[paramiko.Transport]:
    """A connection on which the host's key has been checked and the user is logged in."""
    # Without a handler, paramiko prints a traceback for each error that it also raises.
    logger = logging.getLogger("paramiko")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    with contextlib.ExitStack() as stack:
        transport = None
        for settings in _route(look_up(host)):
            transport = _open(settings, transport, stack)
        assert transport is not None
        yield transport


def _route(target: Settings, depth: int = 0) -> list[Settings]:
    """The jump hosts in order, and then the target."""
    if not target.jumps:
        return [target]
    if depth > _MOST_JUMPS:
        raise InputError(f"ProxyJump for {target.label} leads in a circle. Mend the SSH config.")
    first, *others = map(look_up, target.jumps)
    return [*_route(first, depth + 1), *others, target]


def _open(
    settings: Settings, via: paramiko.Transport | None, stack: contextlib.ExitStack
) -> paramiko.Transport:
    known = KnownHost(settings)
    address = settings.hostname, settings.port
    try:
        link: Any
        if via is not None:
            link = via.open_channel("direct-tcpip", address, ("", 0), timeout=CONNECT_TIMEOUT)
        elif settings.proxy_command:
            link = stack.enter_context(_proxy(settings.proxy_command))
        else:
            link = stack.enter_context(socket.create_connection(address, CONNECT_TIMEOUT))
        transport = stack.enter_context(paramiko.Transport(link))
        known.ask_for_known_kind(transport)
        transport.start_client(timeout=CONNECT_TIMEOUT)
        known.check(transport.get_remote_server_key())
        log_in(transport, settings)
    except CONNECTION_ERRORS as error:
        cause = getattr(error, "strerror", None) or str(error) or "it closed the connection"
        raise RunError(
            f"cannot connect to {settings.label} ({settings.hostname}, port {settings.port}): "
            f"{cause}. Check that ssh reaches it."
        ) from error
    return transport


@contextlib.contextmanager
def _proxy(command: str) -> Iterator[socket.socket]:
    """A socket to the command's standard streams.

    paramiko's own ProxyCommand cannot work on Windows, and spins when the command ends.
    """
    # The line is from the user's SSH config, and is meant for a shell. It has to outlive Ctrl-C
    # and its like, for the partial results to come back.
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        command, flags = f"trap '' {' '.join(map(str, ENDING))}; exec {command}", 0
    pipe = subprocess.PIPE
    process = subprocess.Popen(
        command, shell=True, stdin=pipe, stdout=pipe, bufsize=0, creationflags=flags
    )
    assert process.stdin is not None and process.stdout is not None
    ours, theirs = socket.socketpair()
    _pump(process.stdout.read, theirs.sendall, lambda: theirs.shutdown(socket.SHUT_WR))
    _pump(theirs.recv, process.stdin.write, process.stdin.close)
    with process, theirs, ours:
        try:
            yield ours
        finally:
            process.kill()


def _pump(
    read: Callable[[int], bytes], write: Callable[[bytes], object], end: Callable[[], None]
) -> None:
    def copy() -> None:
        with contextlib.suppress(OSError, ValueError):
            while data := read(2**15):
                write(data)
        with contextlib.suppress(OSError):
            end()

    threading.Thread(target=copy, daemon=True).start()
