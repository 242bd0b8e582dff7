"""Driving the trader and the simulated exchange through recorded events."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

from bot.settings.model import Settings
from bot.sim.exchange import SimulatedExchange, open_book
from bot.strategies.base import Policy
from bot.strategies.registry import make_policy
from bot.trading.orders import Decision, Fill
from bot.trading.trader import Trader
from bot.trading.window import Window
from feeds.calendar import NEVER_MS
from feeds.events import Events


class Replay:
    """A backtest in progress. It can stop at any time and go on, with the same result."""

    def __init__(
        self,
        batches: Iterable[Events],
        settings: Settings,
        window: Window,
        policy: Policy | None = None,
    ) -> None:
        book = open_book(settings.market, window)
        self.trader = Trader(settings, window, book, policy or make_policy(settings))
        self.exchange = SimulatedExchange(settings.market, book)
        self.decisions: list[Decision] = []
        self.fills: list[Fill] = []
        self._batches = iter(batches)
        self._fed_until_ms = -1
        self._in_flight: Decision | None = None

    def run_until(self, time_ms: int) -> None:
        """Do everything that happens up to and including `time_ms`."""
        while self.next_decision(time_ms) is not None:
            pass

    def next_decision(self, until_ms: int) -> Decision | None:
        """Run until orders are sent, or until `until_ms` if that comes first."""
        while True:
            arrival_ms = self._in_flight.arrival_ms if self._in_flight else NEVER_MS
            stop_ms = min(until_ms, arrival_ms, self._fed_until_ms)
            if decision := self.trader.advance(stop_ms):
                self._in_flight = decision
                self.decisions.append(decision)
                return decision
            if self._in_flight and stop_ms == arrival_ms:
                fills = self.exchange.execute(self._in_flight.legs, arrival_ms)
                self._in_flight = None
                self.fills += fills
                self.trader.answer(fills)
            elif stop_ms == until_ms:
                return None
            else:
                self._feed_next_batch()

    def _feed_next_batch(self) -> None:
        batch = next(self._batches, None)
        if batch is None:
            self._fed_until_ms = NEVER_MS
        elif len(batch):
            self.trader.feed(batch)
            self._fed_until_ms = int(batch[-1]["time_ms"])


def read_ahead(batches: Iterator[Events]) -> Iterator[Events]:
    """Decode each batch on another thread while the one before it is replayed."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, batches, None)
            yield batch
