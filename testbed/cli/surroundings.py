"""Mends what a command inherits from sudo, cron, a container or a script."""

import atexit
import contextlib
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from testbed.video.cache import is_writable, user_folder

_FOLDERS = {"XDG_CACHE_HOME": ".cache", "XDG_CONFIG_HOME": ".config"}


def settle_in() -> None:
    # The mask says what others may do. We have to be able to read back what we write.
    os.umask(os.umask(0o077) & 0o077)
    # Where it is ignored, every program that we start seems to have succeeded.
    if hasattr(signal, "SIGCHLD") and signal.getsignal(signal.SIGCHLD) == signal.SIG_IGN:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    # A notebook's shell names a backend that this Python may lack, and figures need none.
    os.environ.pop("MPLBACKEND", None)
    if sys.platform != "win32":
        _choose_folders()


def _choose_folders() -> None:
    """Give matplotlib, Scapy and our workers folders that exist, and are not another user's."""
    for variable, name in _FOLDERS.items():
        folder = user_folder(variable, name)
        if folder is None or not is_writable(folder):
            with contextlib.suppress(OSError):  # whatever needs one will say so
                folder = Path(tempfile.mkdtemp(prefix="nc-testbed-"))
                atexit.register(shutil.rmtree, folder, ignore_errors=True)
        if folder:
            os.environ[variable] = str(folder)
    # Here matplotlib goes by the home folder, which sudo leaves as it was.
    if sys.platform == "darwin" and (cache := os.environ.get("XDG_CACHE_HOME")):
        os.environ.setdefault("MPLCONFIGDIR", f"{cache}/matplotlib")
