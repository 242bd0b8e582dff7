"""Merging rows from any number of sources with a store's events, an hour at a time."""

from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np

from feeds.calendar import DAY_MS, HOUR_MS, NEVER_MS
from feeds.readers.lifecycle import Tally, expiry_place, in_time_order, resolve
from feeds.readers.rows import PLACE_BITS, Rows, from_events, select, to_events
from feeds.readers.spill import Spill
from feeds.store import Store, StoreWriter
from feeds.store.blocks import EXPIRED
from feeds.store.manifest import Segment

_RESOLVING_SHARE = 0.6


class Merger:
    """Takes rows source by source, then writes them. Source 0 is the store being added to."""

    def __init__(self, writer: StoreWriter) -> None:
        self._writer = writer
        folder = writer.scratch()
        self._by_delivery, self._by_time = Spill(folder, "start_ms"), Spill(folder, "time_ms")
        self._untouched = list(writer.previous.manifest.segments) if writer.previous else []
        self._position = 0
        self.spans = [[-NEVER_MS, -NEVER_MS]]  # each source's first and last time

    def next_source(self) -> None:
        self.spans.append([NEVER_MS, -NEVER_MS])
        self._position = 0

    def add(self, rows: Rows) -> None:
        first_place = (len(self.spans) - 1) << PLACE_BITS | self._position
        rows["place"] = first_place + np.arange(len(rows))
        self._position += len(rows)
        span, time_ms = self.spans[-1], rows["time_ms"]
        span[:] = min(span[0], int(time_ms.min())), max(span[1], int(time_ms.max()))
        self._by_delivery.add(rows)

    def resolve(self, progress: Callable[[float], None]) -> Tally:
        hours = np.array(sorted(self._by_delivery.counts), np.int64)
        for rows in self._reopen(lambda segment: _delivers_in(segment, hours)):
            affected = np.isin(rows["start_ms"] // HOUR_MS, hours)
            self._by_delivery.add(select(rows, affected))
            self._pass_on(select(rows, ~affected))
        # Where files overlap, the one that starts first decides ties, whatever its name.
        rank = np.argsort(sorted(range(len(self.spans)), key=self.spans.__getitem__))
        tally = Tally()
        for done, hour in enumerate(hours.tolist()):
            rows = self._by_delivery.pop(hour)
            source = rows["place"] >> PLACE_BITS
            rows["place"] += (rank[source] - source) << PLACE_BITS
            for resolved in resolve(rows, tally):
                self._by_time.add(resolved)
            progress(_RESOLVING_SHARE * done / len(hours))
        return tally

    def write(self, progress: Callable[[float], None]) -> None:
        days = {hour * HOUR_MS // DAY_MS for hour in self._by_time.counts}
        for rows in self._reopen(lambda segment: segment.first_ms // DAY_MS in days):
            self._pass_on(rows)
        hours = sorted(self._by_time.counts)
        for done, hour in enumerate(hours):
            while self._untouched and self._untouched[0].first_ms < hour * HOUR_MS:
                self._writer.keep(self._untouched.pop(0))
            self._writer.append(to_events(in_time_order(self._by_time.pop(hour))))
            progress(_RESOLVING_SHARE + (1 - _RESOLVING_SHARE) * done / len(hours))
        for segment in self._untouched:
            self._writer.keep(segment)

    def _pass_on(self, rows: Rows) -> None:
        rows["place"] = np.where(rows["flags"] & EXPIRED, expiry_place(rows), rows["place"])
        self._by_time.add(rows)

    def _reopen(self, wanted: Callable[[Segment], bool]) -> Iterator[Rows]:
        """Yield the rows of each stored day that has a wanted segment; it will be written anew."""
        days = groupby(self._untouched, lambda segment: segment.first_ms // DAY_MS)
        self._untouched = []
        for _, group in days:
            segments = list(group)
            if self._writer.previous and any(map(wanted, segments)):
                yield from stored_rows(self._writer.previous, segments)
            else:
                self._untouched += segments


def stored_rows(store: Store, segments: list[Segment]) -> Iterator[Rows]:
    position = 0
    for events in store.read(segments, marks=True):
        yield from_events(events, position)
        position += len(events)


def _delivers_in(segment: Segment, hours: np.ndarray) -> bool:
    return any(
        np.searchsorted(hours, start_ms // HOUR_MS) < np.searchsorted(hours * HOUR_MS, end_ms)
        for start_ms, end_ms in segment.delivery
    )
