"""Planning within the number of orders that an exchange takes at once."""

import math
from itertools import chain, zip_longest

from bot.trading.orders import Leg
from bot.trading.trader import Trader


class FittingTrader(Trader):
    """Part of a plan would leave the battery short, so it plans anew on fewer products."""

    most_legs = math.inf

    def _plan(self) -> list[Leg]:
        legs = super()._plan()
        if len(legs) <= self.most_legs:
            return legs
        kept = {leg.product for leg in _best_first(legs)[: int(self.most_legs)]}
        horizon = self.horizon
        horizon.hide([n for n, product in enumerate(horizon.products) if product not in kept])
        return self.policy.plan(horizon, self.now_ms)


def _best_first(legs: list[Leg]) -> list[Leg]:
    """Take the dearest sales and the cheapest purchases in turn, as one side alone gains little."""
    by_price = sorted(legs, key=lambda leg: leg.limit_cents)
    sales = [leg for leg in reversed(by_price) if leg.lots < 0]
    purchases = [leg for leg in by_price if leg.lots > 0]
    return [leg for leg in chain.from_iterable(zip_longest(sales, purchases)) if leg]
