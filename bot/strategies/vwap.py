"""The VWAP benchmark: plans on what others have just paid, and pays what the book asks."""

import math
from collections import deque

from bot.settings.model import Settings
from bot.strategies.base import Policy
from bot.trading.gates import Opening
from bot.trading.horizon import Horizon
from bot.trading.ledger import Ledger
from bot.trading.orders import Leg
from feeds.book.book import OrderBook
from feeds.calendar import QUARTER_MS, Product
from feeds.events import BUY, LOTS_PER_MW, SELL
from native_dp.solver import Solver

_TRAILING_MS = QUARTER_MS
_FIRST_HOUR = 23  # of the day before delivery

_Totals = dict[Product, tuple[int, int]]  # others' trades so far: lots, and cents times lots


class Vwap(Policy):
    """A product that nobody has traded in the last 15 minutes has no price, and is left as is."""

    trigger = 0
    decides_at_gates = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.interval_ms = self.interval_ms or QUARTER_MS
        opens_at = settings.market.opens_at
        wait_minutes = (_FIRST_HOUR - opens_at.hour) * 60 - opens_at.minute - opens_at.second / 60
        self.opening = Opening(max(wait_minutes, self.opening.wait_minutes))
        self._solver = Solver()
        self._solves = 0
        self._history: deque[tuple[int, _Totals]] = deque()
        self._sample_due_ms = self._plan_due_ms = 0
        self._slippage_eur = 0.0
        # The last market orders: product, average price, and the ledger's totals before them.
        self._sent: list[tuple[Product, int, int, int]] = []

    def set_penalties(self, horizon: Horizon, now_ms: int) -> int:
        """Use no penalties. Their timer notes the totals 15 minutes before each decision."""
        if now_ms >= self._sample_due_ms:
            # A live clock is a little late; the sample still stands for the time it was due.
            sampled_ms = self._sample_due_ms or now_ms
            self._history.append((sampled_ms, _totals(horizon.book)))
            self._sample_due_ms = self._next_tick_ms(now_ms + _TRAILING_MS) - _TRAILING_MS
            while len(self._history) > 1 and self._history[1][0] <= now_ms - _TRAILING_MS:
                self._history.popleft()
        return self._sample_due_ms

    def plan(self, horizon: Horizon, now_ms: int) -> list[Leg]:
        due = now_ms >= self._plan_due_ms
        self._plan_due_ms = self._next_tick_ms(now_ms)
        self._slippage_eur += self._last_slippage_eur(horizon.ledger)
        self._sent = []
        if not horizon.deliverable:
            horizon.hide_all_but_repairs()
            return self._solve(horizon)
        if not (due and (prices_cents := self._trailing_cents(horizon.book, now_ms))):
            return []
        _flatten_ladders(horizon, prices_cents)
        legs = self._solve(horizon)
        held = horizon.ledger.net_by_product
        self._sent = [
            (leg.product, prices_cents[leg.product], *held.get(leg.product, (0, 0))) for leg in legs
        ]
        return [self._market_order(horizon.book, leg) for leg in legs]

    def figures(self, horizon: Horizon) -> dict[str, float]:
        """The assumed reward prices each fill of a market order at the average planned on."""
        ledger = horizon.ledger
        slippage_eur = self._slippage_eur + self._last_slippage_eur(ledger)
        assumed_eur = round(ledger.accounts().reward_eur + slippage_eur, 6)
        return {"assumed_reward_eur": assumed_eur, "solves": self._solves}

    def _last_slippage_eur(self, ledger: Ledger) -> float:
        """Return what the last market orders have cost beyond their average prices."""
        slippage_eur = 0.0
        for product, cents, old_lots, old_cent_lots in self._sent:
            lots, cent_lots = ledger.net_by_product.get(product, (0, 0))
            extra_cent_lots = cent_lots - old_cent_lots - cents * (lots - old_lots)
            slippage_eur += extra_cent_lots / 100 / LOTS_PER_MW * product.minutes / 60
        return slippage_eur

    def _next_tick_ms(self, after_ms: int) -> int:
        return (after_ms // self.interval_ms + 1) * self.interval_ms

    def _solve(self, horizon: Horizon) -> list[Leg]:
        self._solves += 1
        self._solver.solve(horizon.problem, horizon.plan)
        return horizon.planned_legs()

    def _trailing_cents(self, book: OrderBook, now_ms: int) -> dict[Product, int]:
        old_enough = [totals for ms, totals in self._history if ms <= now_ms - _TRAILING_MS]
        if not old_enough:
            return {}
        prices_cents = {}
        for product, (lots, cent_lots) in _totals(book).items():
            old_lots, old_cent_lots = old_enough[-1].get(product, (0, 0))
            if lots > old_lots:
                prices_cents[product] = round((cent_lots - old_cent_lots) / (lots - old_lots))
        return prices_cents

    def _market_order(self, book: OrderBook, leg: Leg) -> Leg:
        """Give the order the widest limit that the risk checks allow."""
        risk = self.settings.risk
        quotes_cents = [cents for cents in book.best_cents(leg.product) if cents is not None]
        mid_cents = sum(quotes_cents) / len(quotes_cents)
        collar_cents = round(risk.price_collar_eur_per_mwh * 100)
        if leg.lots > 0:
            limit = min(
                math.floor(mid_cents + collar_cents), round(risk.max_price_eur_per_mwh * 100)
            )
        else:
            limit = max(
                math.ceil(mid_cents - collar_cents), round(risk.min_price_eur_per_mwh * 100)
            )
        return Leg(leg.product, leg.lots, limit, partial=True)


def _totals(book: OrderBook) -> _Totals:
    lots, cent_lots = book.slots["traded_lots"].tolist(), book.slots["traded_cent_lots"].tolist()
    return {product: (lots[slot], cent_lots[slot]) for product, slot in book.products().items()}


def _flatten_ladders(horizon: Horizon, prices_cents: dict[Product, int]) -> None:
    """Show the solver all of each side's visible depth at the product's one price."""
    problem = horizon.problem[0]
    levels = problem["levels"].copy()
    horizon.hide(slice(None))
    for index, product in enumerate(horizon.products):
        for side in (BUY, SELL):
            if product in prices_cents and levels[index, side]:
                lots = problem["level_lots"][index, side]
                lots[0] = lots[: levels[index, side]].sum()
                problem["level_cents"][index, side, 0] = prices_cents[product]
                problem["levels"][index, side] = 1
