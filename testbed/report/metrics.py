"""How the figures of repeated runs, each a mean with its confidence interval, are shown."""

from collections.abc import Sequence
from dataclasses import dataclass

from testbed.report.page import Notice
from testbed.report.wording import NOTHING, counted, number, percent
from testbed.results.figures import NEVER, estimate_of, is_never, with_interval
from testbed.results.records.experiments import Estimates, Failure
from testbed.results.records.run import MetricKey

_MOST_FAILURES_LISTED = 8


@dataclass(frozen=True)
class Metric:
    """`scale` turns the summary's value into one in `unit`."""

    key: MetricKey
    name: str
    unit: str
    form: str
    scale: float = 1.0

    @property
    def heading(self) -> str:
        return f"{self.name[0].upper()}{self.name[1:]}" + f" ({self.unit})" * bool(self.unit)

    def say(self, value: float) -> str:
        return percent(value) if self.unit == "%" else number(value, self.form, self.unit)

    def cell(self, figures: Estimates | None) -> str:
        if figures and (estimate := estimate_of(figures, self.key)):
            return with_interval(estimate, self.form, self.scale, " ± ")
        return NEVER if figures and is_never(figures, self.key) else NOTHING


DELAY = Metric("mean_delay", "measured delay", "s", ".3f")
PREDICTED = Metric("predicted_delay", "predicted delay", "s", ".3f")
ON_TIME = Metric("decoded_fraction", "share on time", "%", ".1f", 100)
LATENCY = Metric("latency_p50", "median latency", "s", ".3f")
TAIL = Metric("latency_p95", "95th percentile of latency", "s", ".3f")
COST = Metric("cost", "cost", "bytes a byte", ".2f")
PSNR = Metric("psnr_y", "Y-PSNR", "dB", ".2f")
SSIM = Metric("ssim", "SSIM", "", ".4f")
VMAF = Metric("vmaf", "VMAF", "", ".1f")


def fidelity_notices(
    failures: Sequence[tuple[str, Failure]], good: int, complete: bool, emulated: bool
) -> list[Notice]:
    """`failures` pairs where a run belongs with its failure, and `good` counts the other runs."""
    notices = []
    if failures:
        lines = [f"{place}, seed {each['seed']}: {each['error']}" for place, each in failures]
        if (more := len(lines) - _MOST_FAILURES_LISTED) > 0:
            lines[_MOST_FAILURES_LISTED:] = [f"and {more} more, which summary.json lists"]
        unfaithful = sum(each["status"] == "unfaithful" for _, each in failures)
        why = f", {unfaithful} of them on fidelity" * bool(unfaithful)
        title = f"{counted(len(failures), 'run')} failed{why}. Failed runs are in no figure."
        notices.append(Notice("bad", title, lines))
    if not complete:
        notices.append(
            Notice("bad", "Incomplete:", [f"it stopped after {counted(good, 'good run')}."])
        )
    if notices or not good:
        return notices
    how = "Every emulation kept to its scenario" if emulated else "The clock was virtual"
    return [Notice("good", "Fidelity ok.", [f"{how}, and no run failed ({good:,} in all)."])]
