"""Turning `--from` and `--to` into the window that a store is traded in."""

from datetime import date, timedelta

from bot.settings.model import Settings
from bot.trading.window import Window
from feeds.calendar import format_time, local_date, midnight_ms, parse_time
from feeds.errors import InputError
from feeds.events import PRODUCT_MINUTES
from feeds.store import Store

Moment = str | date | None


def window_of(store: Store, settings: Settings, start: Moment, end: Moment) -> Window:
    """Without `start`, trade from the first event; without `end`, until the last delivery."""
    if store.events == 0:
        raise InputError("the data holds no orders that can be traded")
    zone = settings.market.zone
    start_ms = store.first_ms if start is None else parse_time(start, zone)
    end_ms = store.delivery_end_ms if end is None else parse_time(end, zone)
    if start is not None and end is not None and end_ms <= start_ms:
        raise InputError(f"the window ends at {format_time(end_ms)}, not after its start")
    if end_ms <= start_ms or not store.has_products(start_ms, end_ms):
        raise InputError(
            "no data in the window: the deliveries in the data run from "
            f"{format_time(store.delivery_start_ms)} to {format_time(store.delivery_end_ms)}"
        )
    # A window far wider than the data would only add empty days.
    first_day = local_date(min(store.first_ms, store.delivery_start_ms), zone)
    last_day = local_date(store.delivery_end_ms - 1, zone)
    return Window(
        max(start_ms, midnight_ms(first_day, zone)),
        min(end_ms, midnight_ms(last_day + timedelta(days=1), zone)),
        _product_minutes(store, settings),
        store.delivery_start_ms,
    )


def _product_minutes(store: Store, settings: Settings) -> tuple[int, ...]:
    wanted = settings.market.product_minutes
    if wanted is None:
        # The published algorithm knows one length only.
        return (
            (max(store.product_minutes),) if settings.strategy.name == "paper" else PRODUCT_MINUTES
        )
    if not set(wanted) & set(store.product_minutes):
        raise InputError(
            f"market.product_minutes is {list(wanted)}, "
            f"but the data has only {store.product_minutes}"
        )
    return wanted
