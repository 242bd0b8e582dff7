"""Giving each product a slot for its book, and taking it back after delivery has begun."""

from feeds.book.layout import (
    MAX_BOOKS,
    NO_RANK,
    NOTHING,
    REACH_ALL,
    RING_QUARTERS,
    TOO_MANY_BOOKS,
)
from feeds.book.table import free_entry
from feeds.calendar import HOUR_MS, QUARTER_MS
from feeds.jit import Record, kernel


@kernel
def slot_for(book: Record, start_ms: int, minutes: int) -> int:
    """Return the product's slot, opening one if it is new."""
    slot = book.slot_of[start_ms // QUARTER_MS % RING_QUARTERS, minutes // 30]
    if slot == NOTHING:
        return _open_slot(book, start_ms, minutes)
    if book.slots[slot].start_ms != start_ms:
        book.fault = TOO_MANY_BOOKS
        return NOTHING
    return slot


@kernel
def _open_slot(book: Record, start_ms: int, minutes: int) -> int:
    for index in range(MAX_BOOKS):
        slot = book.slots[index]
        if slot.minutes == 0:
            slot.start_ms = start_ms
            slot.minutes = minutes
            slot.reach = REACH_ALL
            slot.has_mid = False
            slot.has_taken = False
            slot.traded_lots = 0
            slot.traded_cent_lots = 0
            for side in range(2):
                slot.quotes[side] = 0
                slot.best_rank[side] = NO_RANK
                slot.best_lots[side] = 0
            book.slot_of[start_ms // QUARTER_MS % RING_QUARTERS, minutes // 30] = index
            book.new_books = True
            return index
    book.fault = TOO_MANY_BOOKS
    return NOTHING


@kernel
def retire_books(book: Record) -> None:
    """Free the books of products whose delivery began over an hour ago, with their orders."""
    book.retire_ms = book.time_ms + HOUR_MS
    for index in range(MAX_BOOKS):
        slot = book.slots[index]
        if slot.minutes != 0 and slot.start_ms + HOUR_MS < book.time_ms:
            book.slot_of[slot.start_ms // QUARTER_MS % RING_QUARTERS, slot.minutes // 30] = NOTHING
            slot.minutes = 0
    for index in range(book.orders_used):
        owner = book.orders[index].slot
        if owner != NOTHING and book.slots[owner].minutes == 0:
            free_entry(book, index)
