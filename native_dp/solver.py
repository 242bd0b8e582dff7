"""The main solver: a relaxation backwards, a beam search forwards, and an exact check."""

import numpy as np

from native_dp.beam import search
from native_dp.grid import new_tables, solve_on_grid
from native_dp.jit import Boxed, Record, entry, kernel
from native_dp.layout import find_blocks, read_ladders, read_position
from native_dp.relaxation import relax
from native_dp.steering import move_tolls, move_tracks, narrow_tracks, reset_tolls, spread_tolls
from native_dp.value import TOLERANCE_MWH, value_plan
from native_dp.workspace import MAX_STATES, new_workspace

_LEAST_GAIN_EUR = 1e-6


class Solver:
    """Finds the best plan for a problem. One solver serves one thread."""

    def __init__(self) -> None:
        self._workspace = new_workspace()
        self._tables = new_tables()
        self._workspace["tune"][0, :8] = [4, 600, 1e-3, 30, 512, 0.1, 100000, 1]

    def solve(self, problem_boxed: Boxed, plan_boxed: Boxed) -> None:
        """Fill the plan and value it exactly. It is empty unless it gains or repairs."""
        on_grid = problem_boxed["grid_points"][0] > 0
        if not (on_grid and _try_the_grid(problem_boxed, self._tables, plan_boxed)):
            _solve(problem_boxed, self._workspace, plan_boxed)


@entry
def _try_the_grid(problem_boxed: Boxed, tables_boxed: Boxed, plan_boxed: Boxed) -> bool:
    """Run the paper's method where it applies. Return whether its checked answer stands."""
    problem, plan = problem_boxed[0], plan_boxed[0]
    for product in range(problem.products):
        if problem.span[product] > 1:
            return False
    if _has_cycle_limit(problem):
        return False
    solve_on_grid(problem, tables_boxed[0], plan)
    value_plan(problem, plan)
    if plan.violation_mwh > TOLERANCE_MWH:
        return False
    if plan.gain_eur >= _LEAST_GAIN_EUR:
        return True
    # Only the main method weighs the cost of a repair against the imbalance that it avoids.
    if plan.violation_before_mwh > TOLERANCE_MWH:
        return False
    _clear(problem, plan)
    value_plan(problem, plan)
    return True


@entry
def _solve(problem_boxed: Boxed, workspace_boxed: Boxed, plan_boxed: Boxed) -> None:
    problem, work, plan = problem_boxed[0], workspace_boxed[0], plan_boxed[0]
    _clear(problem, plan)
    if problem.products > 0:
        read_ladders(problem, work)
        find_blocks(problem, work)
        read_position(problem, work)
        reset_tolls(work)
        _optimise(problem, work, plan)
    value_plan(problem, plan)


@kernel
def _optimise(problem: Record, work: Record, plan: Record) -> None:
    work.to_beat_eur = -np.inf
    work.allowed_mwh = np.inf
    rounds = int(work.tune[3]) if work.mixed or _has_cycle_limit(problem) else 0
    for _ in range(2):
        for _ in range(rounds):
            relax(problem, work, 3)
            search(problem, work, int(work.tune[7]))
            work.tune[8] += 1
            unsettled = move_tracks(work)
            if not ((work.pays_tolls and move_tolls(work)) or unsettled):
                break
        if not (spread_tolls(problem, work) and work.mixed):
            break
    work.to_beat_eur = _LEAST_GAIN_EUR
    work.allowed_mwh = work.held_violation_mwh + TOLERANCE_MWH / 2
    width = int(work.tune[0])
    left_mwh = work.held_violation_mwh
    while True:
        if work.mixed or width == int(work.tune[0]):
            narrow_tracks(work)
            relax(problem, work, int(work.tune[4]) // problem.periods)
        if search(problem, work, width):
            work.to_beat_eur = work.found_eur + _LEAST_GAIN_EUR
            left_mwh = work.found_violation_mwh
            for product in range(problem.products):
                plan.lots[product] = work.steps[product] * problem.action_lots
        gap_eur = work.cut_eur - work.to_beat_eur
        width *= 4
        repairing = left_mwh > TOLERANCE_MWH and gap_eur > 100
        if gap_eur < 1e-3 or width * problem.periods > (
            work.tune[6] if repairing else work.tune[1]
        ):
            break


@kernel
def _has_cycle_limit(problem: Record) -> bool:
    limited = False
    for period in range(problem.periods):
        limited |= problem.discharge_budget_mwh[problem.day[period]] < np.inf
    return limited


@kernel
def _clear(problem: Record, plan: Record) -> None:
    for product in range(problem.products):
        plan.lots[product] = 0
