"""One side of one book: quotes sorted by price, then time."""

from feeds.book.layout import MAX_CHANGES, MAX_QUOTES, TOO_MANY_AT_ONCE, TOO_MANY_QUOTES, ranked
from feeds.events import ADD, CHANGE, DELETE, OWN
from feeds.jit import Record, kernel


@kernel
def insert_quote(book: Record, index: int, lots: int, class_: int) -> None:
    """Rest an order behind all others at its price."""
    order = book.orders[index]
    place = book.slots[order.slot].quotes[order.side]
    if place == MAX_QUOTES:
        book.fault = TOO_MANY_QUOTES
        return
    book.slots[order.slot].quotes[order.side] += 1
    ladder = book.ladders[order.slot, order.side]
    rank = order.rank
    while place > 0 and ladder[place - 1].rank >= rank:
        ladder[place] = ladder[place - 1]
        place -= 1
    quote = ladder[place]
    quote.rank = rank
    quote.lots = lots
    quote.order = index
    quote.class_ = class_
    quote.own = order.flags & OWN != 0
    order.resting = True
    _note_change(book, order, lots, ADD)


@kernel
def find_quote(book: Record, index: int) -> int:
    """Return the place of a resting order. Most activity is at the top, so search from there."""
    order = book.orders[index]
    ladder = book.ladders[order.slot, order.side]
    place = book.slots[order.slot].quotes[order.side] - 1
    while ladder[place].order != index:
        place -= 1
    return place


@kernel
def shrink_quote(book: Record, index: int, place: int, lots: int) -> None:
    """Leave `lots` of a resting order, or remove it if that is none."""
    order = book.orders[index]
    ladder = book.ladders[order.slot, order.side]
    if lots > 0:
        ladder[place].lots = lots
    else:
        top = book.slots[order.slot].quotes[order.side] - 1
        book.slots[order.slot].quotes[order.side] = top
        for behind in range(place, top):
            ladder[behind] = ladder[behind + 1]
        order.resting = False
    _note_change(book, order, lots, CHANGE if lots > 0 else DELETE)


@kernel
def _note_change(book: Record, order: Record, lots: int, action: int) -> None:
    slot = book.slots[order.slot]
    slot.version += 1
    if order.rank >= slot.best_rank[order.side] and not slot.touched:
        slot.touched = True
        book.touched[book.touched_count] = order.slot
        book.touched_count += 1
    if book.log_changes:
        if book.change_count == MAX_CHANGES:
            book.fault = TOO_MANY_AT_ONCE
            return
        describe_order(book, order, lots, action, book.changes[book.change_count])
        book.change_count += 1


@kernel
def describe_order(book: Record, order: Record, lots: int, action: int, event: Record) -> None:
    event.time_ms = book.time_ms
    event.receive_ms = book.time_ms
    event.order_id = order.order_id
    event.initial_id = order.initial_id
    event.start_ms = book.slots[order.slot].start_ms
    event.minutes = book.slots[order.slot].minutes
    event.price_cents = ranked(order.rank, order.side)
    event.lots = lots
    event.area = order.area
    event.action = action
    event.side = order.side
    event.flags = order.flags
