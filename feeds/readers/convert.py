"""From a table in any layout to rows. Each row is judged on its own here."""

import re
from collections.abc import Iterable

import numpy as np

from feeds.calendar import DAY_MS, MINUTE_MS, NEVER_MS
from feeds.events import (
    ADD,
    CHANGE,
    DELETE,
    IOC,
    LOTS_PER_MW,
    MAX_PRICE_CENTS,
    PRODUCT_MINUTES,
    UNKNOWN_AREA,
    area_code,
)
from feeds.readers import cells, layouts
from feeds.readers.rows import ROW, Drop, Ints, Mask, Rows, mix
from feeds.readers.table import Table

_FIRST_MS, _END_MS = 365 * DAY_MS, 84_006 * DAY_MS
_MAX_UNITS = 10**7  # of cents or lots
_MAX_DAYS_FROM_DELIVERY = 40
_GERMAN_AREAS = ("AMP", "TTG", "TBW", "50HZ", "50HZT")  # Nord Pool names them by grid operator


def country(area: str) -> str:
    """Return the country in a name such as DE1 or 10YDE-RWENET---I."""
    return "DE" if area in _GERMAN_AREAS else area.removeprefix("10Y")[:2]


class Areas:
    """The delivery areas that are wanted, by name or by country, and those that were met."""

    def __init__(self, wanted: Iterable[str] | None) -> None:
        self.wanted = sorted({name.strip().upper() for name in wanted or ()})
        self.met: set[str] = set()

    def judge(self, text: str) -> tuple[int, Drop]:
        name = cells.clean(text).upper()
        if not name:
            return UNKNOWN_AREA, Drop.KEPT
        if not re.fullmatch(r"[\w .-]{1,40}", name):
            raise ValueError("is not a delivery area")
        self.met.add(name)
        kept = not self.wanted or name in self.wanted or country(name) in self.wanted
        return area_code(name), Drop.KEPT if kept else Drop.OTHER_AREA


def convert(table: Table, areas: Areas) -> Rows:
    rows = np.zeros(len(table), ROW)
    rows["side"] = table.keywords("side", layouts.SIDES)
    _read_times(table, rows)
    rests = _read_action(table, rows)
    _read_product(table, rows)
    _read_conditions(table, rows)
    rows["area"], unwanted = table.each("area", areas.judge)
    _drop(rows, unwanted)
    _read_amounts(table, rows, rests)
    _read_ids(table, rows)
    _end_what_cannot_rest(rows)
    return rows


def _drop(rows: Rows, reasons: Ints) -> None:
    if reasons.any():
        rows["drop"] = np.maximum(rows["drop"], reasons)


def _required_times(table: Table, column: str) -> Ints:
    times_ms = table.times(column)
    table.refuse(column, times_ms == NEVER_MS, "is not a time")
    table.refuse(column, (times_ms < _FIRST_MS) | (times_ms >= _END_MS), "is not in 1971 to 2199")
    return times_ms


def _read_times(table: Table, rows: Rows) -> None:
    rows["start_ms"] = start_ms = _required_times(table, "start")
    rows["time_ms"] = rows["receive_ms"] = time_ms = _required_times(table, "time")
    far = np.abs(time_ms - start_ms) > _MAX_DAYS_FROM_DELIVERY * DAY_MS
    table.refuse("time", far, f"is over {_MAX_DAYS_FROM_DELIVERY} days from the delivery")
    expiry_ms = table.times("expiry") if "expiry" in table else np.full(len(rows), NEVER_MS)
    rows["expiry_ms"] = np.where(expiry_ms < _FIRST_MS, NEVER_MS, expiry_ms)  # year 1 means none


def _read_action(table: Table, rows: Rows) -> Mask:
    """Return the rows after which the order has a quantity."""
    if "action" not in table:
        rows["action"] = ADD
        return np.ones(len(rows), bool)
    rows["action"], rows["flags"], rows["drop"], rests = table.keywords("action", layouts.ACTIONS)
    return rests.astype(bool)


def _read_product(table: Table, rows: Rows) -> None:
    start_ms = rows["start_ms"]
    named, flags = table.each("product", layouts.product)
    rows["flags"] |= flags.astype(np.uint8)
    if "contract" in table:
        named = table.each("contract", layouts.contract_minutes)
    if "end" in table:
        length_ms = _required_times(table, "end") - start_ms
        table.refuse("end", length_ms <= 0, "is not after the delivery's start")
    else:
        length_ms = np.where(named == 0, 60, named) * MINUTE_MS
        off_the_hour = (named == 0) & (start_ms % length_ms != 0)
        table.refuse("start", off_the_hour, "is not a full hour, and the file states no lengths")
        if not named.all() and table.source.layout is not layouts.BITEPY:
            table.source.notes.add("products without a stated length were read as hours")
    ours = np.zeros(len(rows), bool)
    for minutes in PRODUCT_MINUTES:
        ours |= (length_ms == minutes * MINUTE_MS) & ((named == 0) | (named == minutes))
    ours &= start_ms % length_ms == 0
    rows["minutes"] = length_ms // MINUTE_MS * ours
    _drop(rows, ~ours * Drop.OTHER_PRODUCT)


def _read_conditions(table: Table, rows: Rows) -> None:
    for column in ("restriction", "type", "in_force"):
        if column in table:
            flags, reasons = table.keywords(column, layouts.CONDITIONS)
            rows["flags"] |= flags.astype(np.uint8)
            _drop(rows, reasons)
    _drop(rows, table.keywords("block", layouts.BLOCKS))
    foreign = table.each("currency", lambda text: cells.keyword(text) not in ("", "eur", "euro"))
    _drop(rows, foreign * Drop.OTHER_CURRENCY)
    table.keywords("unit", layouts.UNITS)


def _read_amounts(table: Table, rows: Rows, rests: Mask) -> None:
    kept = rows["drop"] == Drop.KEPT
    cents = _whole_units(table, "price", 100, kept, rests)
    lots = _whole_units(table, "quantity", LOTS_PER_MW, kept, rests)
    table.refuse("quantity", kept & (lots < 0), "is negative")
    rows["price_cents"], rows["lots"] = cents, lots * (rests | (rows["action"] == DELETE))
    _drop(rows, (np.abs(cents) > MAX_PRICE_CENTS) * Drop.PRICE_BEYOND_LIMIT)


def _whole_units(table: Table, column: str, per_one: int, kept: Mask, needed: Mask) -> Ints:
    values = table.numbers(column)
    blank = np.isnan(values)
    table.refuse(column, blank & kept & needed, "is not a number")
    usable = np.abs(values) < _MAX_UNITS / per_one
    table.refuse(column, ~usable & ~blank & kept, "is out of range")
    units = np.where(usable, values, 0) * per_one
    whole = np.rint(units)
    off_step = np.abs(units - whole) > 1e-4 + 1e-7 * np.abs(whole)  # allows 32-bit floats
    table.refuse(column, off_step & kept, f"is not a multiple of {1 / per_one}")
    return whole.astype(np.int64)


def _read_ids(table: Table, rows: Rows) -> None:
    if "order" not in table:
        rows["initial_id"] = _required_ids(table, "initial")
        # The id follows from the row alone, so it is the same in every file and import.
        fields = ("initial_id", "start_ms", "time_ms", "side", "price_cents", "lots")
        rows["order_id"] = mix(*(rows[name] for name in fields)) >> np.uint64(2)
        return
    rows["order_id"] = order_id = _required_ids(table, "order")
    initial_id = table.ids("initial") if "initial" in table else order_id
    rows["initial_id"] = np.where(initial_id == 0, order_id, initial_id)
    if "revision" in table:
        rows["revision"] = np.nan_to_num(table.numbers("revision")).clip(0, 2**31 - 1)


def _required_ids(table: Table, column: str) -> Ints:
    ids = table.ids(column)
    if not ids.all():
        table.refuse(column, table.each(column, cells.is_blank), "is not an order id")
    return ids


def _end_what_cannot_rest(rows: Rows) -> None:
    action = rows["action"]
    expired = rows["expiry_ms"] <= rows["time_ms"]
    rows["flags"][expired & (action == ADD)] |= IOC
    empty = (rows["lots"] == 0) & ((action == ADD) | (action == CHANGE))
    action[empty | (expired & (action == CHANGE))] = DELETE
