"""Times the fast solver beside the paper's formulation in cvxpy, in processor time.

    python scripts/bench_solver.py --every 4      # a quarter of the problems
    python scripts/bench_solver.py                # all: half an hour, nearly all in cvxpy
    python scripts/bench_solver.py --growth       # time by sessions and children, fast solver only

Exits with 1 if the solvers disagree or a target is missed.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from node_agent.allocation import solver  # noqa: E402
from node_agent.allocation.problem import Allocation, LocalProblem  # noqa: E402
from testbed.planning import reference  # noqa: E402
from tests.allocation.problems import bottleneck, read_problems  # noqa: E402

AGREEMENT = 1e-3
MEDIAN_TARGET = 200
FOUR_CHILDREN_TARGET = 500


def timed(
    solve: Callable[[LocalProblem], Allocation], problem: LocalProblem
) -> tuple[float, Allocation]:
    began = time.process_time()
    allocation = solve(problem)
    return time.process_time() - began, allocation


def compare(problems: list[tuple[LocalProblem, float]]) -> bool:
    reference.solve(bottleneck(0, 1, 1, 0))  # cvxpy loads its solvers on first use
    print("sessions  parents  children  reference s  fast ms   ratio  off by")
    ratios, with_four, errors = [], [], []
    for problem, optimum in problems:
        slow, expected = timed(reference.solve, problem)
        runs = [timed(solver.solve, problem) for _ in range(5)]
        fast = statistics.median(seconds for seconds, _ in runs)
        errors.append(
            max(abs((each.mean_delay or 0) / optimum - 1) for each in (expected, runs[0][1]))
        )
        ratios.append(slow / fast)
        if len(problem.children) == 4:
            with_four.append(slow / fast)
        print(
            f"{len(problem.sessions):8} {len(problem.parents):8} {len(problem.children):9} "
            f"{slow:12.2f} {fast * 1e3:8.1f} {slow / fast:7.0f}  {errors[-1]:.0e}",
            flush=True,
        )
    print(f"furthest from a listed optimum: {max(errors):.1e} (allowed: {AGREEMENT:.0e})")
    met = [
        report("all problems", ratios, MEDIAN_TARGET),
        report("four children", with_four, FOUR_CHILDREN_TARGET),
    ]
    return all(met) and max(errors) <= AGREEMENT


def report(name: str, ratios: list[float], target: int) -> bool:
    if not ratios:
        print(f"{name}: none in this subset")
        return True
    median = statistics.median(ratios)
    print(f"{name}: median {median:.0f} times faster over {len(ratios)} (target {target})")
    return median >= target


def growth() -> None:
    print("Three seeded bottlenecks of each size, with two parents.")
    print("sessions  children  median s  longest s  largest gap")
    for sessions in range(2, 7):
        for children in (2, 4, 10, 30):
            runs = [timed(solver.solve, bottleneck(s, sessions, 2, children)) for s in range(3)]
            seconds = [each for each, _ in runs]
            print(
                f"{sessions:8} {children:9} {statistics.median(seconds):9.3f} "
                f"{max(seconds):10.3f} {max(found.gap for _, found in runs):12.1%}",
                flush=True,
            )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    default = ROOT / "tests/data/reference/local-problems.json"
    parser.add_argument("--problems", type=Path, default=default, help="default: %(default)s")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth problem")
    parser.add_argument("--growth", action="store_true", help="time larger, generated problems")
    arguments = parser.parse_args()
    if arguments.growth:
        growth()
        return 0
    if arguments.every < 1:
        parser.error("--every must be 1 or more")
    if not arguments.problems.is_file():
        parser.error(f"{arguments.problems} is missing: name a file with --problems")
    return 0 if compare(read_problems(arguments.problems)[:: arguments.every]) else 1


if __name__ == "__main__":
    sys.exit(main())
