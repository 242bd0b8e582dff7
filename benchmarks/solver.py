"""The main solver against HiGHS on the same synthetic books, and how its cost and gap grow."""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from native_dp.jit import Boxed
from native_dp.milp import solve_milp
from native_dp.problem import new_plan
from native_dp.solver import Solver
from tests.support.trading import market_day, moving_market

MIN_SPEEDUP = 1000
MAX_MIXED_P99_MS = 5.0
MAX_LARGE_MS = 20.0
MAX_GAP = 0.01
HIGHS_GAP = 1e-4  # its default
HIGHS_LIMIT_S = 30.0


def cpu_ms(solve: Callable[[Boxed, Boxed], None], boxed: Boxed) -> tuple[float, float]:
    """Return the CPU time of one solve, and its gain."""
    plan = new_plan()
    started = time.thread_time()
    solve(boxed, plan)
    return 1e3 * (time.thread_time() - started), float(plan["gain_eur"][0])


def compare(solver: Solver, label: str, books: list[Boxed]) -> tuple[float, float, float]:
    """Print and return our slowest solve in ms, the speed-up, and the share of the gain lost."""
    ours = np.array([cpu_ms(solver.solve, boxed) for boxed in books])
    by_highs = partial(solve_milp, time_limit_s=HIGHS_LIMIT_S, gap=HIGHS_GAP)
    highs = np.array([cpu_ms(by_highs, boxed) for boxed in books])
    speedup = highs[:, 0].sum() / ours[:, 0].sum()
    # Beating a search that ran out of time with a poor plan would show nothing.
    comparable = (highs[:, 1] > 0.95 * ours[:, 1]).all()
    gap = 1 - ours[:, 1].sum() / highs[:, 1].sum() if comparable else np.nan
    print(
        f"{label:28}{ours[:, 0].mean():9.3f}{highs[:, 0].mean():10.0f}{speedup:10.0f}{gap:10.3%}",
        flush=True,
    )
    return ours[:, 0].max(), speedup, gap


def days(count: int = 3, grid_points: int = 0, **shape: int) -> list[Boxed]:
    books = [market_day(seed, **shape) for seed in range(count)]
    for boxed in books:
        boxed["grid_points"] = grid_points
    return books


def moving_ms(solver: Solver, label: str, **shape: int) -> float:
    """Print the cost of solves from a nearly optimal position. Return its 99th percentile."""
    times_ms = [
        cpu_ms(solver.solve, boxed)[0]
        for seed in range(10)
        for boxed in moving_market(solver, market_day(seed, **shape), seed, 50)
    ]
    median_ms, p99_ms = np.percentile(times_ms, [50, 99])
    print(f"{label}: median {median_ms:.3f} ms, 99th percentile {p99_ms:.3f} ms", flush=True)
    return float(p99_ms)


def scale(solver: Solver) -> list[str]:
    """Vary one thing at a time; return the targets missed."""
    missed = []
    for hours in (8, 16, 64):
        compare(solver, f"{hours} hours", days(hours=hours))
    for depth in (5, 20, 280):
        compare(solver, f"{depth} levels", days(depth=depth))
    for grid_points in (11, 101, 401):
        compare(solver, f"grid of {grid_points} points", days(grid_points=grid_points))
    for quarters in (False, True):
        for capacity_mwh in (1, 10, 100, 400):
            label = f"{capacity_mwh} MWh" + (", with quarters" if quarters else "")
            books = days(2 if quarters else 3, quarters=quarters, capacity_mwh=capacity_mwh)
            slowest_ms, _, gap = compare(solver, label, books)
            if slowest_ms > MAX_LARGE_MS or not gap < MAX_GAP:
                missed.append(f"{label}: over {MAX_LARGE_MS} ms, or not shown within {MAX_GAP:.0%}")
    return missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scaling", action="store_true", help="adds up to ten minutes of HiGHS")
    scaling = parser.parse_args().scaling
    solver = Solver()
    for boxed in days(1) + days(1, grid_points=11):
        solver.solve(boxed, new_plan())
        solve_milp(boxed, new_plan(), time_limit_s=0.1, gap=1)
    missed = []
    moving_ms(solver, "28 hours, moving market")
    if moving_ms(solver, "128 quarters, 32 hours", hours=32, quarters=True) > MAX_MIXED_P99_MS:
        missed.append(f"a mixed solve's 99th percentile is over {MAX_MIXED_P99_MS} ms")

    print(f"\nFrom a flat position. HiGHS stops at {HIGHS_LIMIT_S} s, so a gap can be negative.")
    print(f"{'':28}{'ours, ms':>9}{'HiGHS, ms':>10}{'speed-up':>10}{'gap':>10}")
    if compare(solver, "28 hours, 70 levels, 10 MWh", days(12))[1] < MIN_SPEEDUP:
        missed.append(f"less than {MIN_SPEEDUP} times as fast as HiGHS")
    if scaling:
        missed += scale(solver)
    for target in missed:
        print(f"Missed: {target}", file=sys.stderr)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
