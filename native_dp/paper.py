"""The published algorithm, for callers in Python."""

from native_dp.grid import solve_on_grid
from native_dp.jit import Boxed, entry


@entry
def solve_as_published(problem_boxed: Boxed, tables_boxed: Boxed, plan_boxed: Boxed) -> None:
    solve_on_grid(problem_boxed[0], tables_boxed[0], plan_boxed[0])
