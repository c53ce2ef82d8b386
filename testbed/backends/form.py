"""Runs a simulation compiled or from the source, and sees that the choice stays sound."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

from node_agent.schemes import SCHEMES
from testbed.backends.job import Job
from testbed.compiling.loading import SWITCH, in_form, patched, why_source
from testbed.errors import RunError


@contextlib.contextmanager
def chosen_form(module: str, job: Job) -> Iterator[Any]:
    reason = why_source(job.scenario.scheme)
    if not (compiled := reason is None):
        logging.getLogger(__name__).debug("The source runs, since %s", reason)
    job.log.environment(0.0, compiled=compiled)
    is_twin = compiled and job.scenario.scheme not in SCHEMES
    cure = f"Set {SWITCH}=0 to run it from the source."
    try:
        yield in_form(module, compiled)
    except (TypeError, AttributeError) as error:
        if is_twin and _is_refusal(error):
            raise RunError(
                f"the compiled node refused a value of the scheme's: {error}. {cure}"
            ) from error
        raise
    if is_twin and (changed := patched()):
        raise RunError(f"the scheme changed {changed[0]}, which the compiled node ignored. {cure}")


def _is_refusal(error: Exception) -> bool:
    if isinstance(error, AttributeError):
        # One that was only read has its name, and is missing from the source too.
        return error.name is None or "__dict__" in str(error)
    return " expected; got " in str(error)
