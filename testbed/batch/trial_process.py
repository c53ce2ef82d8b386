"""A process that carries out trials, so that a crash costs one trial and nothing else.

Trials and outcomes cross its standard input and output. It ends when its input closes, so it
never outlives its parent, however that ends.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from testbed.batch.trials import Outcome, Trial, attempt, software

_GRACE = 3.0
"""Seconds that an interrupted trial gets to tidy up."""


class TrialProcess:
    def __init__(self) -> None:
        # The parent owns the temporary files, since a worker that crashes cannot remove them.
        self._scratch = tempfile.TemporaryDirectory(
            prefix="nc-testbed-", ignore_cleanup_errors=True
        )
        self._errors = Path(self._scratch.name, "stderr")
        environment = {
            **os.environ,
            **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1"),
            "TMPDIR": self._scratch.name,
            # A scheme may live wherever the parent can import from.
            "PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path),
        }
        with self._errors.open("wb") as errors:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=environment,
                start_new_session=True,
            )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def attempt(self, trial: Trial, versions: dict[str, str]) -> Outcome:
        """The trial fails unless the worker's `software` is `versions`."""
        process = self._process
        assert process.stdin and process.stdout
        try:
            pickle.dump((trial, versions), process.stdin)
            process.stdin.flush()
            outcome: Outcome = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.interrupt()
            return Outcome("failed", self._cause_of_death())
        return outcome

    def interrupt(self) -> None:
        """Ask the process to end. Any thread may."""
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.close()

    def close(self) -> None:
        self.interrupt()
        self._wait()
        assert self._process.stdout
        self._process.stdout.close()
        self._scratch.cleanup()

    def _wait(self) -> int:
        try:
            self._process.wait(_GRACE + 1)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
        return self._process.wait()

    def _cause_of_death(self) -> str:
        status = self._wait()
        how = f"signal {-status}" if status < 0 else f"exit status {status}"
        with contextlib.suppress(OSError):
            if said := self._errors.read_text("utf-8", "replace").strip():
                how += f" after saying: {said.splitlines()[-1][:300]}"
        return f"the worker process ended with {how}"


def _attempt_with(trial: Trial, versions: dict[str, str]) -> Outcome:
    try:
        own = software(trial.scenario.scheme)
    except ValueError as error:
        return Outcome("failed", str(error))
    for name, version in versions.items():
        if own[name] != version:
            return Outcome(
                "failed",
                f"the worker has {name} {own[name]}, and the experiment began with {version}: "
                "install the same everywhere, and change nothing while it runs",
            )
    return attempt(trial)


def _listen(orders: "queue.SimpleQueue[tuple[Trial, dict[str, str]]]") -> None:
    try:
        # Not sys.stdin, whose lock the interpreter wants when it exits.
        with os.fdopen(os.dup(0), "rb") as pipe, contextlib.suppress(EOFError):
            while True:
                orders.put(pickle.load(pipe))
    finally:
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(_GRACE)
        os._exit(1)


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a user's scheme prints must not get among the replies
    signal.signal(signal.SIGINT, signal.default_int_handler)
    orders: queue.SimpleQueue[tuple[Trial, dict[str, str]]] = queue.SimpleQueue()
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        threading.Thread(target=_listen, args=(orders,), daemon=True).start()
        while True:
            pickle.dump(_attempt_with(*orders.get()), replies)
            replies.flush()


if __name__ == "__main__":
    _serve()
