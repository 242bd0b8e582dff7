"""Limits of the battery for a stretch of time, and the file that lists them."""

import math
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from feeds.calendar import MINUTE_MS
from feeds.errors import InputError
from feeds.tables import read_table

_BOUNDS = ("charge_mw", "discharge_mw", "min_soc_mwh", "max_soc_mwh")


@dataclass(frozen=True, slots=True)
class Limit:
    """Holds in every quarter-hour that it touches. Where limits overlap, the tightest holds."""

    start_ms: int
    end_ms: int
    charge_mw: float = math.inf
    discharge_mw: float = math.inf
    min_soc_mwh: float = 0.0
    max_soc_mwh: float = math.inf

    def __post_init__(self) -> None:
        if self.end_ms <= self.start_ms:
            raise InputError("the limit ends before it starts")
        for name in _BOUNDS:
            if not getattr(self, name) >= 0:
                raise InputError(f"{name} is negative")
        if self.min_soc_mwh > self.max_soc_mwh:
            raise InputError("min_soc_mwh is above max_soc_mwh")


def read_limits(path: Path, zone: ZoneInfo, capacity_mwh: float) -> list[Limit]:
    """Read rows of `start`, `minutes` and any of the bounds. A blank bound is the battery's own."""
    limits = []
    for row in read_table(path, required=["start", "minutes"], optional=_BOUNDS, zone=zone):
        start_ms, minutes = row.time_ms("start"), row.number("minutes")
        bounds = {name: value for name in _BOUNDS if (value := row.number(name)) is not None}
        try:
            if start_ms is None or minutes is None:
                raise InputError("start or minutes is blank")
            if not bounds:
                raise InputError(f"gives none of {', '.join(_BOUNDS)}")
            if bounds.get("min_soc_mwh", 0) > capacity_mwh:
                raise InputError(f"min_soc_mwh is above the capacity of {capacity_mwh:g} MWh")
            limits.append(Limit(start_ms, start_ms + round(minutes * MINUTE_MS), **bounds))
        except InputError as error:
            raise row.error(str(error)) from None
    return limits
