"""Our strategy: the best plan for the book, if it gains enough to be worth not waiting."""

import numpy as np

from bot.settings.model import Settings
from bot.trading.gates import Opening
from bot.trading.horizon import Horizon
from bot.trading.orders import Leg
from bot.trading.policy import Policy
from feeds.calendar import HOUR_MS, MINUTE_MS
from native_dp.screen import false_alarm
from native_dp.solver import Solver

DEFAULTS = {"spread_penalty": 2.0, "patience_eur_per_mwh": 0.0, "opening_wait_minutes": 30.0}
_FULL_PATIENCE_MS = 12 * HOUR_MS
# The default penalty is bounded and fades, so that a book which stays wide is traded in the end.
_WIDEST_SPREAD_EUR_PER_MWH = 20.0
_FULL_PENALTY_MS = 3 * HOUR_MS


class Dp(Policy):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        chosen = DEFAULTS | settings.strategy.model_dump(include=set(DEFAULTS), exclude_none=True)
        self.screening = settings.strategy.no_trade_test
        if settings.strategy.opening_wait_minutes is None:
            # The paper's rule, but thin books hold a day back for no longer than this.
            self.opening = Opening(needs_depth_ms=round(chosen["opening_wait_minutes"] * MINUTE_MS))
        self._spread_penalty = chosen["spread_penalty"]
        self._patience_eur_per_mwh = chosen["patience_eur_per_mwh"]
        self._solver = Solver()

    def set_penalties(self, horizon: Horizon, now_ms: int) -> int:
        # Penalties step down when the hourly gates close, as the horizon is laid out anew then.
        gate_ms = (
            self.settings.market.last_gate_minutes * MINUTE_MS
            + self.settings.latency.fixed_delay_ms
        )
        step_ms = ((now_ms + gate_ms) // HOUR_MS + 1) * HOUR_MS - gate_ms
        left_ms = np.array([product.start_ms for product in horizon.products]) - gate_ms - step_ms
        patience = self._patience_eur_per_mwh * (left_ms / _FULL_PATIENCE_MS).clip(0, 1)
        if self.settings.strategy.spread_penalty is None:
            spreads = self._spread_penalty * (left_ms / _FULL_PENALTY_MS).clip(0, 1)
            horizon.set_penalties(patience, spreads, _WIDEST_SPREAD_EUR_PER_MWH)
        else:
            horizon.set_penalties(patience, self._spread_penalty)
        return step_ms

    def plan(self, horizon: Horizon, now_ms: int) -> list[Leg]:
        horizon.problem["grid_points"] = self.settings.strategy.grid_points or 0
        self._solver.solve(horizon.problem, horizon.plan)
        legs = horizon.planned_legs()
        if not legs and self.screening and not horizon.watch["undeliverable"][0]:
            false_alarm(horizon.screen, horizon.problem)
        return legs
