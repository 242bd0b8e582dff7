"""Problems small enough to work out by hand."""

from native_dp.problem import ASK, BID, new_problem
from tests.support.books import set_ladder


def lossless(periods, *, soc_mwh=0.0, position=(), period_hours=1.0):
    """Return a 1 MW, 2 MWh battery without losses, costs or products."""
    boxed = new_problem()
    boxed["periods"], boxed["period_hours"], boxed["soc_mwh"] = periods, period_hours, soc_mwh
    boxed["capacity_mwh"] = boxed["max_soc_mwh"] = 2.0
    boxed["charge_efficiency"] = boxed["discharge_efficiency"] = 1.0
    boxed["max_charge_lots"] = boxed["max_discharge_lots"] = 10
    boxed["position_lots"][0, : len(position)] = position
    return boxed


def add_product(boxed, first_period, *, span=1, bids=(), asks=()):
    """Append a product. Levels are (euros per MWh, lots)."""
    problem = boxed[0]
    product = problem["products"]
    problem["products"] += 1
    problem["first_period"][product], problem["span"][product] = first_period, span
    quote(boxed, product, BID, bids)
    quote(boxed, product, ASK, asks)


def quote(boxed, product, side, levels):
    set_ladder(boxed[0], product, side, [(round(100 * eur), lots) for eur, lots in levels])


def lots_of(boxed, plan):
    return plan["lots"][0, : boxed["products"][0]].tolist()
