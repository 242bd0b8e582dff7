"""Waiting before the next attempt to connect."""

import asyncio
import random
import time


class Backoff:
    """Waits twice as long each time, with jitter. An attempt that has lasted starts it afresh."""

    def __init__(self, first_s: float = 0.05, longest_s: float = 2.0) -> None:
        self._first_s, self._longest_s = first_s, longest_s
        self._next_s = first_s
        self._attempted_s = time.monotonic()

    async def wait(self) -> None:
        if time.monotonic() - self._attempted_s > self._longest_s:
            self._next_s = self._first_s
        await asyncio.sleep(self._next_s * random.uniform(0.5, 1))
        self._next_s = min(2 * self._next_s, self._longest_s)
        self._attempted_s = time.monotonic()
