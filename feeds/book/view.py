"""The book as the bot sees it: only quotes within its reach, and none behind its own orders."""

import numpy as np
from numpy.typing import NDArray

from feeds.book.layout import NO_RANK, ranked
from feeds.events import BUY, SELL
from feeds.jit import Record, kernel

TOP_CHANGED = 1
NEW_HEAD = 2  # an order that has just entered leads its side


@kernel
def refresh_top(book: Record, index: int) -> int:
    """Bring a slot's best prices up to date; return what happened to them, as bits."""
    slot = book.slots[index]
    news = 0
    for side in range(2):
        news |= _refresh_side(book, index, side)
    if slot.best_lots[BUY] > 0 and slot.best_lots[SELL] > 0:
        slot.has_mid = True
        slot.mid_cents = (slot.best_rank[BUY] - slot.best_rank[SELL]) / 2
    return news


@kernel
def _refresh_side(book: Record, index: int, side: int) -> int:
    slot = book.slots[index]
    ladder = book.ladders[index, side]
    rank, lots, news = NO_RANK, 0, 0
    for place in range(slot.quotes[side] - 1, -1, -1):
        quote = ladder[place]
        if quote.rank < rank:
            break
        if not slot.reach >> quote.class_ & 1:
            continue
        if quote.own:
            rank, lots, news = quote.rank, 0, 0
            break
        if lots == 0 and book.orders[quote.order].stamp == book.stamp:
            news = NEW_HEAD
        rank = quote.rank
        lots += quote.lots
    if rank != slot.best_rank[side] or lots != slot.best_lots[side]:
        news |= TOP_CHANGED
    slot.best_rank[side] = rank
    slot.best_lots[side] = lots
    return news


@kernel
def copy_levels(
    book: Record,
    index: int,
    side: int,
    wanted_lots: int,
    worst_rank: int,
    level_cents: NDArray[np.int32],
    level_lots: NDArray[np.int32],
) -> int:
    """Write a side's price levels, best first, until they hold `wanted_lots`; return how many."""
    slot = book.slots[index]
    ladder = book.ladders[index, side]
    levels, rank = 0, NO_RANK
    for place in range(slot.quotes[side] - 1, -1, -1):
        quote = ladder[place]
        if not slot.reach >> quote.class_ & 1:
            continue
        if quote.own:
            # An order at our own price could match us if the quotes ahead of ours left first.
            return levels - 1 if quote.rank == rank else levels
        if quote.rank != rank:
            if wanted_lots <= 0 or quote.rank < worst_rank or levels == len(level_cents):
                break
            rank = quote.rank
            level_cents[levels] = ranked(rank, side)
            level_lots[levels] = 0
            levels += 1
        level_lots[levels - 1] += max(min(quote.lots, wanted_lots), 0)
        wanted_lots -= quote.lots
    return levels


@kernel
def has_depth(book: Record, index: int, lots: int) -> bool:
    """Return whether both sides offer at least `lots`."""
    slot = book.slots[index]
    for side in range(2):
        missing_lots = lots
        place = slot.quotes[side]
        while missing_lots > 0 and place > 0:
            place -= 1
            quote = book.ladders[index, side, place]
            if slot.reach >> quote.class_ & 1:
                missing_lots -= quote.lots
        if missing_lots > 0:
            return False
    return True
