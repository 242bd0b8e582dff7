"""The main solver: a relaxation backwards, a beam search forwards, and an exact check."""

import numpy as np

from native_dp.beam import search
from native_dp.grid import new_tables, solve_on_grid
from native_dp.jit import Boxed, Record, entry, kernel
from native_dp.layout import find_blocks, read_ladders, read_position
from native_dp.relaxation import relax
from native_dp.steering import keep_if_best, narrow_tracks, reset_tolls, steer
from native_dp.value import TOLERANCE_MWH, value_plan
from native_dp.workspace import (
    LEAST_GAIN_EUR,
    MAX_NODES,
    MAX_STATES,
    PROHIBITIVE_EUR_PER_MWH,
    new_workspace,
)

_NO_GAP_EUR = 1e-3
_ODD_GAP_EUR = 25.0  # more than rounding to lots explains
_FINISHING_EUR = 2.0
_CRUMB_MWH = 0.1
_MAX_STARTS = 6
_STALLED_SHARE = 0.01
_STALLED_EUR = 0.5
_LONG_STALLED_EUR = 5.0  # over many periods, rounding alone adds up to a few euros
_FIRST_WIDTH = 6
_FEW_PERIODS = 12
_MANY_PERIODS = 48
_THOROUGH_STATES = 4800


class Solver:
    """Finds the best plan for a problem. One solver serves one thread."""

    def __init__(self) -> None:
        self._workspace = new_workspace()
        self._tables = new_tables()
        self._tabled: Boxed = None

    def solve(self, problem_boxed: Boxed, plan_boxed: Boxed) -> None:
        """Fill the plan and value it exactly. It is empty unless it gains or repairs."""
        if problem_boxed["grid_points"][0] > 0:
            if problem_boxed is not self._tabled:
                # The grid reuses work by version numbers, which mean nothing in another problem.
                self._tables["filled"] = 0
                self._tabled = problem_boxed
            if _try_the_grid(problem_boxed, self._tables, plan_boxed):
                return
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
    if plan.gain_eur >= LEAST_GAIN_EUR:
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
        work.best_eur, work.best_violation_mwh = 0.0, work.held_violation_mwh
        _optimise(problem, work, plan)
        if work.best_eur > 0 and TOLERANCE_MWH < work.best_violation_mwh < _CRUMB_MWH:
            _finish_the_repair(problem, work, plan)
    value_plan(problem, plan)


@kernel
def _optimise(problem: Record, work: Record, plan: Record) -> None:
    """Steer, then search closely. If that adds much, the steering had stalled and starts again."""
    for _ in range(_MAX_STARTS):
        if work.mixed or _has_cycle_limit(problem):
            steer(problem, work, plan)
        steered_eur = work.best_eur
        _search_widening(problem, work, plan)
        added_eur = work.best_eur - steered_eur
        least_eur = _LONG_STALLED_EUR if problem.periods > _MANY_PERIODS else _STALLED_EUR
        if not work.mixed or added_eur <= max(_STALLED_SHARE * work.best_eur, least_eur):
            return
        narrow_tracks(problem, work, plan, True)


@kernel
def _search_widening(problem: Record, work: Record, plan: Record) -> None:
    """Search with ever wider beams, for as long as what they may have missed is worth the time."""
    work.allowed_mwh = work.held_violation_mwh + TOLERANCE_MWH / 2
    width = _FIRST_WIDTH
    while True:
        if work.mixed or width == _FIRST_WIDTH:
            narrow_tracks(problem, work, plan, width > _FIRST_WIDTH)
            relax(problem, work, _tracks(problem, width))
        work.to_beat_eur = work.best_eur + LEAST_GAIN_EUR
        if search(problem, work, width):
            keep_if_best(problem, work, plan)
        width *= 4
        if width * problem.periods > _worthwhile_states(problem, work):
            return


@kernel
def _finish_the_repair(problem: Record, work: Record, plan: Record) -> None:
    """Mend the last fraction of a lot too, if the plan as a whole still beats doing nothing.

    Leaving it can save a few cents, but keeps the caller solving on every change of the book.
    """
    work.allowed_mwh = TOLERANCE_MWH / 2
    work.to_beat_eur = max(work.best_eur - _FINISHING_EUR, 0.0) + LEAST_GAIN_EUR
    if search(problem, work, 4 * _FIRST_WIDTH):
        work.best_eur = 0.0
        keep_if_best(problem, work, plan)


@kernel
def _tracks(problem: Record, width: int) -> int:
    """Return how many tracks a block gets. Short horizons can afford many."""
    nodes = min(max(width * width, 384), MAX_NODES // 4)
    return nodes // problem.periods


@kernel
def _worthwhile_states(problem: Record, work: Record) -> int:
    """Return how many states the next search may visit."""
    left_mwh = work.best_violation_mwh
    repairing = work.must_repair and left_mwh > TOLERANCE_MWH
    small = problem.periods <= _FEW_PERIODS
    gain_eur = work.best_eur
    gap_eur = work.cut_eur - gain_eur
    if work.mixed:
        # More tracks may help even if the beam cut nothing.
        gap_eur = max(gap_eur, work.root_eur - gain_eur)
    if gap_eur < _NO_GAP_EUR:
        return 0
    if repairing and gap_eur > min(left_mwh * PROHIBITIVE_EUR_PER_MWH / 2, _ODD_GAP_EUR):
        return MAX_STATES // 2
    # Rounding always leaves a gap. It matters when it is a fair share of a real gain.
    # Over many periods a narrow beam loses most of that gap; over few, the lots themselves do.
    share = 0.005 if problem.periods > _MANY_PERIODS else 0.02
    if small or gap_eur > _ODD_GAP_EUR or share * gain_eur < gap_eur < 0.2 * gain_eur:
        return _THOROUGH_STATES
    return 0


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
