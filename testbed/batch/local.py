"""Trials on this machine's cores. Emulations run in real time, so nothing else runs beside them."""

import contextlib
import math
import os
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from testbed.batch.trial_process import TrialProcess
from testbed.batch.trials import Outcome, Trial, software
from testbed.errors import RunError
from testbed.results.interruptions import uninterrupted

Finished = Callable[[str, Outcome], None]

_HOSTS_A_CORE = 16
"""About so many agents fit on a core at the paper's rates, and still keep time."""


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def emulations_at_once(hosts: int, available: int) -> int:
    return max(1, available // max(2, math.ceil(hosts / _HOSTS_A_CORE)))


def run_locally(trials: Mapping[str, Trial], jobs: int | None, finished: Finished) -> None:
    jobs = jobs or cores()
    emulations = {name: each for name, each in trials.items() if each.method.backend == "mininet"}
    _run_side_by_side({k: v for k, v in trials.items() if k not in emulations}, jobs, finished)
    hosts = max((len(each.scenario.hosts) for each in emulations.values()), default=0)
    at_once = min(jobs, len(emulations), emulations_at_once(hosts, cores()))
    if at_once > 1:

        def unless_disturbed(name: str, outcome: Outcome) -> None:
            if outcome.status != "unfaithful":
                del emulations[name]
                finished(name, outcome)

        _run_side_by_side(emulations, at_once, unless_disturbed)
    _run_side_by_side(emulations, 1, finished)


def _run_side_by_side(trials: Mapping[str, Trial], jobs: int, finished: Finished) -> None:
    waiting = deque(trials.items())
    idle: list[TrialProcess] = []
    busy: dict[Future[Outcome], tuple[str, TrialProcess]] = {}
    with ThreadPoolExecutor(jobs) as threads, contextlib.ExitStack() as workers:
        try:
            while waiting or busy:
                while waiting and len(busy) < jobs:
                    name, trial = waiting.popleft()
                    worker = idle.pop() if idle else _start_worker(workers)
                    versions = software(trial.scenario.scheme)
                    busy[threads.submit(worker.attempt, trial, versions)] = name, worker
                # With a timeout, since Ctrl-C does not end a plain wait on every system.
                for future in wait(busy, 0.5, FIRST_COMPLETED).done:
                    name, worker = busy.pop(future)
                    if worker.alive:
                        idle.append(worker)
                    else:
                        worker.close()
                    finished(name, future.result())
        finally:
            for worker in idle + [worker for _, worker in busy.values()]:
                worker.interrupt()


def _start_worker(workers: contextlib.ExitStack) -> TrialProcess:
    try:
        with uninterrupted():
            return workers.enter_context(contextlib.closing(TrialProcess()))
    except OSError as error:
        raise RunError(f"cannot start a worker process: {error}. Try fewer --jobs.") from error
