"""Markets small enough to check by hand."""

import numpy as np

from bot.backtesting.run import run_backtest
from bot.settings.load import load_settings
from feeds.calendar import Product, parse_time
from feeds.events import ADD, BUY, CHANGE, DELETE, EVENT, EXECUTE, SELL, area_code
from feeds.store import Store, StoreWriter

# No losses, costs or waiting, so that sums are plain.
IDEAL = {
    "battery.charge_efficiency": 1,
    "battery.discharge_efficiency": 1,
    "battery.degradation_eur_per_mwh": 0,
    "market.fee_eur_per_mwh": 0,
    "strategy.spread_penalty": 0,
    "strategy.patience_eur_per_mwh": 0,
}


def at(time):
    """Read a UTC time; a bare clock time is on 1 February 2021."""
    return parse_time((time if "T" in time else f"2021-02-01T{time}") + "Z", None)


def product(start):
    """Read "12:00" as an hour, and "12:15/15" as a quarter-hour."""
    time, _, minutes = start.partition("/")
    return Product(at(time), int(minutes or 60))


class Script:
    """Events in the order written. Each new order's id is returned."""

    def __init__(self):
        self._rows = []
        self._orders = {}

    def bid(self, time, start, eur, mw, **more):
        return self._add(time, start, BUY, eur, mw, **more)

    def ask(self, time, start, eur, mw, **more):
        return self._add(time, start, SELL, eur, mw, **more)

    def _add(self, time, start, side, eur, mw, flags=0, area="DE1", initial=None):
        order_id = len(self._orders) + 1
        self._orders[order_id] = {
            "order_id": order_id,
            "initial_id": initial or order_id,
            **product(start)._asdict(),
            "price_cents": round(eur * 100),
            "side": side,
            "flags": flags,
            "area": area_code(area),
        }
        self._row(time, order_id, ADD, mw)
        return order_id

    def change(self, time, order_id, mw):
        self._row(time, order_id, CHANGE, mw)

    def delete(self, time, order_id):
        self._row(time, order_id, DELETE, 0)

    def executed(self, time, order_id, remainder_mw):
        self._row(time, order_id, EXECUTE, remainder_mw)

    def _row(self, time, order_id, action, mw):
        times = {"time_ms": at(time), "receive_ms": at(time)}
        self._rows.append(
            self._orders[order_id] | times | {"action": action, "lots": round(mw * 10)}
        )

    def events(self):
        rows = sorted(self._rows, key=lambda row: row["time_ms"])
        return np.array([tuple(row[name] for name in EVENT.names) for row in rows], EVENT)

    def store(self, folder):
        path = folder / f"store-{len(list(folder.iterdir()))}"
        with StoreWriter(path) as writer:
            writer.append(self.events())
        return Store(path)

    def backtest(self, folder, overrides=None, start=None, end=None, base=IDEAL):
        settings = load_settings(overrides=base | (overrides or {}))
        return run_backtest(self.store(folder), settings, start, end)


def trades(result):
    """Return each trade as (clock time, delivery start, signed MW, price)."""
    return [
        (
            row.time[11:-1].removesuffix(".000"),
            row.start[11:16] + ("" if row.minutes == 60 else f"/{row.minutes}"),
            row.quantity_mw if row.side == "buy" else -row.quantity_mw,
            row.price_eur_mwh,
        )
        for row in result._trades
    ]


def orders(result):
    return [(row.start[11:16], row.side, row.status, row.reason) for row in result._orders]
