"""The hash table from an order's id to its entry."""

from feeds.book.layout import BUCKETS, MAX_ORDERS, NOTHING, TAKEN, TOO_MANY_ORDERS
from feeds.jit import Record, kernel


@kernel
def _bucket(order_id: int) -> int:
    # Ids mostly count up, so keeping their low bits keeps recent orders close in memory.
    return (order_id ^ order_id >> 16 ^ order_id >> 32 ^ order_id >> 48) & (BUCKETS - 1)


@kernel
def find_entry(book: Record, slot: int, order_id: int, kind: int) -> int:
    index = book.buckets[_bucket(order_id)]
    while index != NOTHING:
        order = book.orders[index]
        if order.order_id == order_id and order.slot == slot and order.kind == kind:
            break
        index = order.next
    return index


@kernel
def new_entry(book: Record, slot: int, order_id: int, kind: int) -> int:
    index = book.free_order
    if index != NOTHING:
        book.free_order = book.orders[index].next
    elif book.orders_used < MAX_ORDERS:
        index = book.orders_used
        book.orders_used += 1
    else:
        book.fault = TOO_MANY_ORDERS
        return NOTHING
    order = book.orders[index]
    order.order_id = order_id
    order.slot = slot
    order.kind = kind
    order.recorded_lots = 0
    order.next = book.buckets[_bucket(order_id)]
    book.buckets[_bucket(order_id)] = index
    return index


@kernel
def free_entry(book: Record, index: int) -> None:
    order = book.orders[index]
    before = book.buckets[_bucket(order.order_id)]
    if before == index:
        book.buckets[_bucket(order.order_id)] = order.next
    else:
        while book.orders[before].next != index:
            before = book.orders[before].next
        book.orders[before].next = order.next
    order.slot = NOTHING
    order.resting = False
    order.next = book.free_order
    book.free_order = index


@kernel
def available_lots(book: Record, order: Record) -> int:
    """Return an order's recorded remainder, less what we took from its chain."""
    if not book.slots[order.slot].has_taken:
        return order.recorded_lots
    index = find_entry(book, order.slot, order.initial_id, TAKEN)
    taken_lots = 0 if index == NOTHING else book.orders[index].recorded_lots
    return max(order.recorded_lots - taken_lots, 0)


@kernel
def remember_taken(book: Record, slot: int, initial_id: int, lots: int) -> None:
    index = find_entry(book, slot, initial_id, TAKEN)
    if index == NOTHING:
        index = new_entry(book, slot, initial_id, TAKEN)
    if index != NOTHING:
        book.orders[index].recorded_lots += lots
        book.slots[slot].has_taken = True
