"""Threads for what must not hold up the data path: solving, and reporting."""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any


class JobThread:
    """Runs jobs one at a time, in order. Its descriptor is readable when an outcome waits."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], bool] | None] = SimpleQueue()
        self._outcomes: SimpleQueue[tuple[Any, Exception | None]] = SimpleQueue()
        self._signal = os.eventfd(0, os.EFD_SEMAPHORE)
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def fileno(self) -> int:
        return self._signal

    def submit(self, job: Callable[[], Any], *, answer: bool) -> None:
        """Without `answer`, the job has an outcome only if it fails."""
        self._jobs.put((job, answer))

    def outcome(self) -> Any:
        """Return what the job returned, or raise what it raised."""
        os.eventfd_read(self._signal)
        result, error = self._outcomes.get()
        if error is not None:
            raise error
        return result

    def finish(self) -> None:
        """Wait for all the jobs, and raise the error of any that failed."""
        self._jobs.put(None)
        self._thread.join()
        while not self._outcomes.empty():
            self.outcome()

    def _work(self) -> None:
        for job, answer in iter(self._jobs.get, None):
            result, failure = None, None
            try:
                result = job()
            except Exception as error:  # noqa: BLE001 - raised again by outcome()
                failure = error
            if answer or failure:
                self._outcomes.put((result, failure))
                os.eventfd_write(self._signal, 1)
