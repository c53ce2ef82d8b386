"""A real scheduler and real workers, on loopback."""

import json
import signal

import psutil
import pytest

from testbed import api
from testbed.errors import InputError
from testbed.experiments.sweep import sweep
from tests.experiments.helpers import (
    GATED,
    VIDEO,
    at_gate,
    has_ended,
    rows_in,
    summary_in,
    until,
    write_clip,
)

pytest.importorskip("distributed")

LOOPBACK = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]


@pytest.fixture
def scheduler(start, tmp_path):
    file = tmp_path / "scheduler.json"
    process = start(
        "distributed.cli.dask_scheduler", *LOOPBACK, "--port=0", f"--scheduler-file={file}"
    )
    until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    process.address = json.loads(file.read_text())["address"]
    return process


@pytest.fixture
def add_worker(start, scheduler, tmp_path_factory):
    def add():
        home = tmp_path_factory.mktemp("worker")
        options = [scheduler.address, *LOOPBACK, "--nthreads=1", "--no-nanny"]
        return start("distributed.cli.dask_worker", *options, cwd=home, XDG_CACHE_HOME=home)

    return add


def start_sweep(start, small, scheduler, *options):
    options = (f"--set=scheme={GATED}", f"--scheduler={scheduler.address}", *options)
    return start("testbed", "sweep", small, "--out=out", "--no-report", *options)


def test_workers_need_no_files_and_one_may_be_killed(
    start, scheduler, add_worker, gate, small, tmp_path
):
    clip = tmp_path / "my clip.y4m"
    write_clip(clip)
    expected = [api.simulate(api.load(small, VIDEO), seed=seed).summary for seed in range(3)]
    client = start_sweep(start, small, scheduler, *(f"--set={each}" for each in VIDEO))
    until(lambda: "no workers yet" in client.log.read_text() or client.poll() is not None)
    clip.unlink()
    small.unlink()
    victim, _ = add_worker(), add_worker()
    until(lambda: len(at_gate(gate)) == 2 or client.poll() is not None)
    (orphan,) = psutil.Process(victim.pid).children()
    assert orphan.pid in at_gate(gate)
    victim.kill()
    until(lambda: has_ended(orphan.pid), 20)
    (gate / "open").touch()
    assert client.wait(120) == 0, client.log.read_text()
    rows = [row for row in rows_in(tmp_path / "out") if row["node"] == "b"]
    for key in ("mean_delay", "psnr_y"):
        assert [float(row[key]) for row in rows] == [run["nodes"]["b"][key] for run in expected]


@pytest.mark.slow
def test_ctrl_c_ends_the_runs_on_the_cluster_and_a_lost_scheduler_is_an_error(
    start, scheduler, add_worker, gate, small, tmp_path
):
    worker, client = add_worker(), start_sweep(start, small, scheduler)
    (running,) = until(lambda: at_gate(gate))
    client.send_signal(signal.SIGINT)
    assert client.wait(60) == 130
    until(lambda: has_ended(running), 20)
    assert worker.poll() is None

    client = start_sweep(start, small, scheduler)
    until(lambda: len(at_gate(gate)) > 1)
    scheduler.kill()
    assert client.wait(90) == 1
    assert "scheduler was lost" in client.log.read_text()
    assert "Traceback" not in client.log.read_text()
    assert not summary_in(tmp_path / "out")["complete"]


def test_a_malformed_address_is_bad_input(small):
    with pytest.raises(InputError, match="tcp://HOST:8786"):
        sweep(small, {}, small.parent / "out", scheduler="nonsense://127.0.0.1")
    assert not (small.parent / "out").exists()
