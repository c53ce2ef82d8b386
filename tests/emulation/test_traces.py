"""Links that change many times a second."""

import math
from statistics import median

import pytest

from testbed.backends.mininet.doctor.link_tests import LinkTest, Step, measure
from testbed.scenario.link_model import Channel
from tests.emulation.support import chain, events_in, run_arguments, summary_in, with_program
from tests.emulation.test_faults import TC

pytestmark = pytest.mark.mininet


def test_frames_meet_the_delay_and_the_loss_of_their_moment():
    def channel(late, step):
        # The rate moves at every step too, so that each makes tc work.
        return Channel(2e7 + 1e5 * step, loss=0.4 * late, delay=0.06 if late else 0.02)

    steps = [Step(i / 50, channel(i // 50 % 2, i)) for i in range(1, 200)]
    measurement = measure([LinkTest(channel(0, 0), data=400, steps=steps)], 4)
    flow = measurement.outcomes[0].data
    assert measurement.problems == []
    for second in range(4):
        pairs = zip(flow.sent, flow.delays, strict=True)
        delays = [delay for sent, delay in pairs if 0.2 < sent - second < 0.8]
        late = second % 2
        assert median(delays) == pytest.approx(0.06 if late else 0.02, abs=0.003)
        assert len(delays) == pytest.approx(240 * (1 - 0.4 * late), abs=5 * math.sqrt(60))


def run_traced(cli, folder, script, status=0):
    """Both links take 100 steps a second. `script` stands in for tc."""
    (folder / "rates").write_text("".join(f"{200 + i} pps\n" for i in range(20)))
    (folder / "losses").write_text("".join(f"{i % 7 * 6}%\n" for i in range(200)))
    traces = "trace: {file: rates, step: 100 ms}, loss_trace: {file: losses, step: 10 ms}"
    text = chain(4, 0.5).replace("rate: 200 pps}\n  -", f"{traces}}}\n  -")
    text = text.replace("to: v, rate: 200 pps", f"to: v, {traces}")
    environment = with_program(folder, "tc", script)
    return cli(*run_arguments(folder, text), env=environment, status=status)


def test_hundreds_of_steps_start_no_more_programs(cli, tmp_path):
    # sed buffers its output, as newer releases of tc do.
    run_traced(cli, tmp_path, f'echo >> {tmp_path}/starts; {TC} "$@" | sed ""')
    assert summary_in(tmp_path / "out")["fidelity"]["ok"]
    assert len((tmp_path / "starts").read_text()) < 15
    assert all(each["forward"]["lost"] for each in events_in(tmp_path / "out", "channels"))


def test_a_step_that_tc_refuses_stops_the_run_and_is_named(cli, tmp_path):
    # A loss of 6% is so many parts in 2³², and first comes at the second step.
    script = f"sed -u 's/ {int(0.06 * 2**32)},/ x,/;T;q' | {TC} -batch -"
    assert "`tc filter replace" in run_traced(cli, tmp_path, script, status=1).stderr
