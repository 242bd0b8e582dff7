"""Problems as a backtest meets them: the position is nearly optimal, and one book has moved."""

import numpy as np

from native_dp.problem import ASK, BID, new_plan, new_problem
from tests.support.books import set_ladder


def ladder(problem, product, side):
    count = problem["levels"][product, side]
    cents, lots = (problem[field][product, side, :count] for field in ("level_cents", "level_lots"))
    return list(zip(cents.tolist(), lots.tolist(), strict=True))


def execute(problem_boxed, plan_boxed):
    """Trade the plan: take its lots from the books and add them to the position."""
    problem, plan = problem_boxed[0], plan_boxed[0]
    for product in np.flatnonzero(plan["lots"][: problem["products"]]):
        side = ASK if plan["lots"][product] > 0 else BID
        left = abs(plan["lots"][product])
        rest = []
        for cents, lots in ladder(problem, product, side):
            if lots > left:
                rest.append((cents, lots - left))
            left = max(left - lots, 0)
        set_ladder(problem, product, side, rest)
    problem["position_lots"] = plan["position_lots"]
    problem["version"] += 1


def shift_book(problem_boxed, product, by_cents):
    problem = problem_boxed[0]
    for side in (BID, ASK):
        levels = [(cents + by_cents, lots) for cents, lots in ladder(problem, product, side)]
        set_ladder(problem, product, side, levels)


def market_day(seed, *, hours=28, quarters=False, depth=70, capacity_mwh=10, power_mw=None):
    """Return a flat position before books with a daily shape and orders of about 2 MW."""
    rng = np.random.default_rng(seed)
    boxed = new_problem()
    problem = boxed[0]
    per_hour = 4 if quarters else 1
    problem["periods"], problem["period_hours"] = hours * per_hour, 1 / per_hour
    problem["capacity_mwh"] = problem["max_soc_mwh"] = capacity_mwh
    problem["max_charge_lots"] = problem["max_discharge_lots"] = 10 * (power_mw or capacity_mwh)
    problem["charge_efficiency"] = problem["discharge_efficiency"] = 0.95
    problem["cost_eur_per_mwh"] = 4.09
    clock = np.arange(hours) + rng.integers(24)
    problem["day"][: hours * per_hour] = np.repeat(clock // 24, per_hour)
    mids_eur = 70 + 25 * np.cos((clock - 7.5) * np.pi / 6) + 6 * rng.standard_normal(hours)
    for hour, mid_eur in enumerate(mids_eur):
        if quarters:
            ramp_eur = 8 * rng.standard_normal()
            for quarter in range(4):
                quarter_eur = mid_eur + ramp_eur * (quarter - 1.5) + 2 * rng.standard_normal()
                _add_book(problem, rng, 4 * hour + quarter, 1, quarter_eur, depth)
                if quarter == 0:
                    _add_book(problem, rng, 4 * hour, 4, mid_eur, depth)
        else:
            _add_book(problem, rng, hour, 1, mid_eur, depth)
    return boxed


def _add_book(problem, rng, first_period, span, mid_eur, depth):
    product = problem["products"]
    problem["products"] += 1
    problem["first_period"][product], problem["span"][product] = first_period, span
    for side, away in ((BID, -1), (ASK, 1)):
        cents = round(100 * mid_eur) + away * (50 + np.cumsum(rng.integers(1, 120, depth)))
        set_ladder(
            problem, product, side, list(zip(cents, rng.integers(1, 40, depth), strict=True))
        )


def moving_market(solver, problem_boxed, seed, steps):
    """Yield the problem each time that the last plan has been traded and a few books have moved."""
    rng = np.random.default_rng(seed)
    plan = new_plan()
    for _ in range(steps):
        solver.solve(problem_boxed, plan)
        execute(problem_boxed, plan)
        for product in rng.integers(problem_boxed["products"][0], size=3):
            shift_book(problem_boxed, product, int(rng.normal(0, 800)))
        yield problem_boxed
