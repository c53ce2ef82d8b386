"""Trials on a Dask cluster. Workers get the resolved scenario and its clips, and share no files."""

import contextlib
import errno
import logging
import socket
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.batch.local import Finished
from testbed.batch.trial_process import TrialProcess
from testbed.batch.trials import Outcome, Trial, software
from testbed.errors import InputError, RunError
from testbed.scenario.model import SAMPLES

if TYPE_CHECKING:
    from distributed import Client

_CONNECTION_LIMIT = 10.0
_POLL = 0.2


@contextlib.contextmanager
def connected(address: str) -> Iterator["Client"]:
    try:
        from distributed import Client
    except ImportError:
        raise RunError("--scheduler needs Dask: pip install 'nc-testbed[dask]'") from None
    if not address.strip():
        raise InputError("--scheduler is empty. Write it like tcp://HOST:8786.")
    # Dask logs with tracebacks what we report in a line.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECTION_LIMIT, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}. Write tcp://HOST:8786.") from error
    except (OSError, RuntimeError) as error:
        raise RunError(f"no Dask scheduler answers at {address}: {error}") from error
    try:
        yield client
    finally:
        with contextlib.suppress(OSError, CancelledError):
            client.close(timeout=5)


def run_on_cluster(
    client: "Client", trials: Mapping[str, Trial], finished: Finished, status: Callable[[str], None]
) -> None:
    """Dask gives the trials of a lost worker to another."""
    try:
        waiting = _submit(client, trials)
        if waiting and not client.nthreads():
            status("The scheduler has no workers yet: waiting for one")
        while waiting:
            time.sleep(_POLL)
            if client.status != "running":
                raise ConnectionError
            for name in [name for name, future in waiting.items() if future.done()]:
                finished(name, _outcome(waiting.pop(name)))
    except (OSError, CancelledError) as error:
        raise RunError("the connection to the Dask scheduler was lost") from error


def _submit(client: "Client", trials: Mapping[str, Trial]) -> dict[str, Any]:
    batch, futures = uuid.uuid4().hex, {}
    sent: dict[Path, Any] = {}
    with warnings.catch_warnings():
        # Scattering, which Dask advises, would lose the clip with the worker that holds it.
        warnings.filterwarnings("ignore", "Sending large graph")
        for name, trial in trials.items():
            own = [source.name for source in trial.scenario.sources if source.video not in SAMPLES]
            paths = {source: clip.path for source, clip in trial.clips.items() if source in own}
            for path in set(paths.values()) - sent.keys():
                sent[path] = client.submit(bytes, _read(path), key=f"clip-{batch}-{len(sent)}")
            key = f"trial-{batch}-{name}"
            order = _Order(key, trial, {source: path.suffix for source, path in paths.items()})
            clips = [sent[path] for path in paths.values()]
            futures[name] = client.submit(_carry_out, order, *clips, key=key)
    return futures


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise RunError(f"cannot read the clip {path}: {error.strerror}") from error


def _outcome(future: Any) -> Outcome:
    if future.status != "error":
        outcome: Outcome = future.result()
        return outcome
    error = future.exception()
    return Outcome("failed", f"Dask could not run it: {type(error).__name__}: {error}")


class _Order:
    """A trial for a Dask worker. It is not a dataclass, which Dask would take apart."""

    def __init__(self, key: str, trial: Trial, suffixes: dict[str, str]) -> None:
        self.key, self.trial, self.suffixes = key, trial, suffixes
        self.versions = software(trial.scenario.scheme)


def _carry_out(order: _Order, *clips: bytes) -> Outcome:
    """Runs on a Dask worker, in a process that lets the trial crash alone or be cancelled."""
    from distributed import get_worker

    tasks = get_worker().state.tasks

    def pause() -> None:
        if order.key not in tasks or tasks[order.key].state == "cancelled":
            raise RunError("cancelled")
        time.sleep(_POLL / 4)

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nc-testbed-")))
        trial = _with_clips(order, clips, folder)
        if trial.method.backend == "mininet":
            stack.enter_context(_only_emulation(pause))
        thread = stack.enter_context(ThreadPoolExecutor(1))
        worker = stack.enter_context(contextlib.closing(TrialProcess()))
        future = thread.submit(worker.attempt, trial, order.versions)
        while not wait([future], _POLL).done:
            pause()
        return future.result()


def _with_clips(order: _Order, clips: tuple[bytes, ...], folder: Path) -> Trial:
    paths = {}
    for number, (source, content) in enumerate(zip(order.suffixes, clips, strict=True)):
        paths[source] = folder / f"{number}{order.suffixes[source]}"
        paths[source].write_bytes(content)
    scenario = order.trial.scenario
    sources = tuple(
        replace(source, video=str(paths[source.name])) if source.name in paths else source
        for source in scenario.sources
    )
    return replace(order.trial, scenario=replace(scenario, sources=sources))


@contextlib.contextmanager
def _only_emulation(pause: Callable[[], None]) -> Iterator[None]:
    """Wait for the other workers of this machine. An abstract socket is a lock with no file."""
    with socket.socket(socket.AF_UNIX) as lock:
        while True:
            try:
                lock.bind("\0nc-testbed-emulation")
                break
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
            pause()
        yield
