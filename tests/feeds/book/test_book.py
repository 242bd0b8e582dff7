import random

import numpy as np
import pytest

from feeds.book import layout
from feeds.book.book import OrderBook, Phases
from feeds.calendar import HOUR_MS
from feeds.errors import InputError
from feeds.events import ADD, BUY, CHANGE, DELETE, EVENT, EXECUTE, FOK, IOC, OWN, SELL
from tests.support.scenario import Script, at, product

NOON = product("12:00")
GERMANY = Phases("DE1", ("DE1", "DE2"), 60, 30)


def book_of(script, **options):
    book = OrderBook(**options)
    book.apply(script.events())
    return book


def buy(book, mw, eur):
    matches = book.take(at("09:00"), 1, NOON, round(mw * 10), eur * 100, layout.REACH_ALL)
    return matches[["other_id", "lots", "price_cents"]].tolist()


def test_orders_match_by_price_then_time():
    script = Script()
    dear = script.ask("08:00", "12:00", 51, 1)
    early = script.ask("08:01", "12:00", 50, 1)
    late = script.ask("08:02", "12:00", 50, 1)
    assert buy(book_of(script), 2.5, 60) == [(early, 10, 5000), (late, 10, 5000), (dear, 5, 5100)]


def test_a_smaller_quantity_keeps_its_place_and_a_larger_one_loses_it():
    script = Script()
    first, second, third = (script.ask("08:00", "12:00", 50, 2) for _ in range(3))
    script.change("08:01", first, 3)
    script.change("08:01", second, 1)
    assert [match[0] for match in buy(book_of(script), 6, 50)] == [second, third, first]


@pytest.mark.parametrize("resting_row_first", [False, True])
def test_a_recorded_execution_counts_once(resting_row_first):
    script = Script()
    ask = script.ask("08:00", "12:00", 50, 5)
    if resting_row_first:
        script.executed("08:01", ask, 3)
    aggressor = script.bid("08:01", "12:00", 51, 2)
    if not resting_row_first:
        script.executed("08:01", ask, 3)
    script.executed("08:01", aggressor, 0)
    book = book_of(script)
    assert (book.levels(NOON, SELL), book.levels(NOON, BUY)) == ([(5000, 30)], [])
    assert book.slots[book.slot(NOON)]["traded_cent_lots"] == 20 * 5000


def test_an_execution_without_its_other_side_leaves_only_the_remainder():
    script = Script()
    script.executed("08:01", script.ask("08:00", "12:00", 50, 5), 1)
    script.executed("08:02", script.bid("08:02", "12:00", 40, 2), 0)
    book = book_of(script)
    assert (book.levels(NOON, SELL), book.levels(NOON, BUY)) == ([(5000, 10)], [])


@pytest.mark.parametrize(("flag", "left"), [(IOC, []), (FOK, [(5000, 10)])])
def test_remainders_of_ioc_and_fok_orders_never_rest(flag, left):
    script = Script()
    script.ask("08:00", "12:00", 50, 1)
    script.bid("08:01", "12:00", 50, 2, flags=flag)
    book = book_of(script)
    assert (book.levels(NOON, SELL), book.levels(NOON, BUY)) == (left, [])


def test_what_we_took_stays_gone_through_a_change_a_new_price_and_a_snapshot():
    script = Script()
    ask = script.ask("08:00", "12:00", 50, 5)
    script.change("09:01", ask, 4)
    script.delete("09:02", ask)
    script.ask("09:02", "12:00", 49, 6, initial=ask)
    events, book = script.events(), OrderBook()
    book.apply(events[:1])
    buy(book, 2, 50)
    book.apply(events[1:2])
    assert book.levels(NOON, SELL) == [(5000, 20)]
    book.apply(events[2:])
    assert book.levels(NOON, SELL) == [(4900, 40)]
    book.clear()
    book.apply(events[3:])
    assert book.levels(NOON, SELL) == [(4900, 40)]


def test_the_bot_sees_and_takes_nothing_from_its_own_price_on():
    script = Script()
    script.ask("08:00", "12:00", 49, 1)
    script.ask("08:00", "12:00", 50, 1, flags=OWN)
    script.ask("08:00", "12:00", 51, 1)
    book = book_of(script)
    assert book.levels(NOON, SELL) == [(4900, 10)]
    assert book.fillable_lots(NOON, 30, 6000, layout.REACH_ALL) == 10


@pytest.mark.parametrize(
    ("time", "area", "matches"),
    [
        ("10:59", "NL", True),
        ("11:00", "NL", False),
        ("11:29", "DE2", True),
        ("11:30", "DE2", False),
        ("11:40", "DE1", True),
    ],
)
def test_others_match_only_within_their_phase(time, area, matches):
    script = Script()
    script.ask("08:00", "12:00", 50, 1)
    script.bid(time, "12:00", 50, 1, area=area)
    assert len(book_of(script, phases=GERMANY).orders()) == (0 if matches else 2)


def test_too_many_orders_on_one_side_are_refused():
    events = np.zeros(layout.MAX_QUOTES + 1, EVENT)
    events["start_ms"], events["minutes"], events["lots"] = HOUR_MS, 60, 1
    events["order_id"] = events["price_cents"] = np.arange(len(events))
    with pytest.raises(InputError, match="one side of a book holds more than 20,001 orders"):
        OrderBook().apply(events)


def test_old_books_and_their_orders_are_freed():
    hours = 3 * layout.MAX_BOOKS
    events = np.zeros(hours, EVENT)
    events["time_ms"] = np.arange(hours) * HOUR_MS
    events["start_ms"], events["minutes"], events["lots"] = events["time_ms"] + HOUR_MS, 60, 1
    book = OrderBook()
    book.apply(events)
    assert len(book.products()) == book.boxed["orders_used"][0] == 3


class PlainBook:
    """The matching rule, written for clarity: one product, lists and dictionaries."""

    def __init__(self):
        self.orders, self.taken = {}, {}

    def queue(self, side):
        resting = [o for o in self.orders.values() if o["side"] == side and o["rest"] > 0]
        return sorted(resting, key=lambda o: o["price_cents"] * (-1 if side == BUY else 1))

    def match(self, side, limit, lots, all_or_none):
        sign = 1 if side == BUY else -1
        offers = [o for o in self.queue(1 - side) if sign * (limit - o["price_cents"]) >= 0]
        if all_or_none and sum(o["rest"] for o in offers) < lots:
            return []
        fills = []
        for offer in offers:
            if filled := min(lots, offer["rest"]):
                offer["rest"] -= filled
                lots -= filled
                fills.append((offer["initial_id"], filled, offer["price_cents"]))
        return fills

    def available(self, order):
        return max(order["lots"] - self.taken.get(order["initial_id"], 0), 0)

    def timestamp(self, events):
        for row in events.tolist():
            event = dict(zip(EVENT.names, row, strict=True))
            old = self.orders.get(event["order_id"])
            if event["action"] == EXECUTE:
                if old:
                    old["lots"] = event["lots"]
            elif event["action"] == CHANGE and old and 0 < event["lots"] <= old["lots"]:
                old["lots"] = event["lots"]
                old["rest"] = min(old["rest"], self.available(old))
            else:
                self.orders.pop(event["order_id"], None)
                if event["action"] != DELETE and event["lots"]:
                    lots = self.available(event)
                    fills = self.match(
                        event["side"], event["price_cents"], lots, event["flags"] & FOK
                    )
                    if not event["flags"]:
                        rest = lots - sum(fill[1] for fill in fills)
                        self.orders[event["order_id"]] = event | {"rest": rest}
        for order in list(self.orders.values()):
            order["rest"] = min(order["rest"], self.available(order))
            if order["lots"] == 0:
                del self.orders[order["order_id"]]


@pytest.mark.parametrize("seed", range(20))
def test_the_book_agrees_with_a_plain_one_and_its_changes_rebuild_it(seed):
    rng = random.Random(seed)
    book, mirror, plain = OrderBook(log_changes=True), OrderBook(rematch=False), PlainBook()
    for step in range(300):
        events = np.zeros(rng.randint(1, 4), EVENT)
        events["time_ms"], events["start_ms"], events["minutes"] = at("08:00") + step, *NOON
        for event in events:
            number = rng.randrange(30)
            event["order_id"], event["initial_id"] = number << 16, number // 4 * 2 + number % 2
            event["side"] = number % 2
            event["price_cents"] = number * 7 % 9 - 6 + 3 * (number % 2)
            event["action"] = rng.choice([ADD, ADD, ADD, CHANGE, DELETE, EXECUTE])
            event["flags"] = rng.choice([0] * 8 + [IOC, FOK]) if event["action"] == ADD else 0
            event["lots"] = rng.randrange(40)
        book.apply(events)
        plain.timestamp(events)
        if step % 25 == 0:
            expected = plain.match(BUY, 100, rng.randint(1, 9), False)
            for initial_id, lots, _ in expected:
                plain.taken[initial_id] = plain.taken.get(initial_id, 0) + lots
            assert buy(book, sum(fill[1] for fill in expected) / 10, 1) == expected
            # Two live orders of one chain do not occur in real data; start the next step afresh.
            book.clear()
            plain.orders.clear()
        mirror.apply(book.drain_changes())
        expected = [(o["order_id"], o["rest"]) for side in (BUY, SELL) for o in plain.queue(side)]
        assert book.orders()[["order_id", "lots"]].tolist() == expected
        assert mirror.orders()[["order_id", "lots"]].tolist() == expected
