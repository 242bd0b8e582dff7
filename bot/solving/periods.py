"""The periods that one book spans, each with its net position and its limits."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from bot.settings.model import Settings
from bot.solving.line import ProductLine
from bot.trading.ledger import whole_lots
from bot.trading.limits import Limit
from feeds.calendar import DAY_MS, HOUR_MS, QUARTER_MS, local_date
from feeds.errors import InputError
from native_dp import Period
from native_dp.problem import LOT_MW, MAX_DAYS, MAX_PERIODS

_MAX_HORIZON_DAYS = MAX_DAYS - 2  # its ends may each touch one more local day


class BookPeriods:
    """`products` are those that are traded or held. Gaps where nothing applies are left out."""

    def __init__(
        self, products: Sequence[ProductLine], limits: Iterable[Limit], settings: Settings
    ) -> None:
        self._products, self._settings = products, settings
        first_ms = min((product.start_ms for product in products), default=0)
        end_ms = max((product.end_ms for product in products), default=0)
        if end_ms - first_ms > _MAX_HORIZON_DAYS * DAY_MS:
            raise InputError(f"the products span more than {_MAX_HORIZON_DAYS} days")
        widened = (_on_quarter_hours(limit) for limit in limits)
        self._limits = [one for one in widened if one.start_ms <= end_ms and one.end_ms > first_ms]

        spans_ms = [(product.start_ms, product.end_ms) for product in products]
        limited_ms = [
            (max(one.start_ms, first_ms), min(one.end_ms, end_ms)) for one in self._limits
        ]
        self.step_ms = math.gcd(HOUR_MS, *(ms for span in spans_ms + limited_ms for ms in span))
        spans_ms += [(max(start - self.step_ms, first_ms), end) for start, end in limited_ms]
        self.starts_ms = sorted({ms for span in spans_ms for ms in range(*span, self.step_ms)})
        if len(self.starts_ms) > MAX_PERIODS:
            raise InputError(
                f"the book has {len(self.starts_ms)} periods; the most is {MAX_PERIODS}"
            )

    def periods(self) -> list[Period]:
        return [self._period(start_ms) for start_ms in self.starts_ms]

    def _period(self, start_ms: int) -> Period:
        battery = self._settings.battery
        limits = [limit for limit in self._limits if limit.start_ms <= start_ms < limit.end_ms]
        held = [one for one in self._products if one.start_ms <= start_ms < one.end_ms]
        floor_mwh, ceiling_mwh = self._charge_range_mwh(start_ms)
        return Period(
            position_lots=sum(round(product.position_mw / LOT_MW) for product in held),
            max_charge_lots=whole_lots(min([battery.charge_mw, *(x.charge_mw for x in limits)])),
            max_discharge_lots=whole_lots(
                min([battery.discharge_mw, *(x.discharge_mw for x in limits)])
            ),
            min_soc_mwh=floor_mwh,
            max_soc_mwh=ceiling_mwh,
            day=self._day(start_ms),
        )

    def _charge_range_mwh(self, start_ms: int) -> tuple[float, float]:
        """Follow the backtester: a limit holds throughout, so the next period's binds already."""
        battery = self._settings.battery
        end_ms = start_ms + self.step_ms
        limits = [one for one in self._limits if one.start_ms <= end_ms and start_ms < one.end_ms]
        ceiling_mwh = min([battery.capacity_mwh, *(limit.max_soc_mwh for limit in limits)])
        floor_mwh = min(max((limit.min_soc_mwh for limit in limits), default=0.0), ceiling_mwh)
        margin_mwh = min(battery.soc_margin_mwh, (ceiling_mwh - floor_mwh) / 4)
        floor_mwh, ceiling_mwh = floor_mwh + margin_mwh, ceiling_mwh - margin_mwh
        if start_ms == self.starts_ms[-1]:
            floor_mwh = max(floor_mwh, min(battery.end_soc_mwh or 0.0, ceiling_mwh))
        return floor_mwh, ceiling_mwh

    def _day(self, start_ms: int) -> int:
        if self._settings.battery.cycle_limit_per_day is None:
            return 0
        zone = self._settings.market.zone
        return (local_date(start_ms, zone) - local_date(self.starts_ms[0], zone)).days


def _on_quarter_hours(limit: Limit) -> Limit:
    start_ms = limit.start_ms - limit.start_ms % QUARTER_MS
    return replace(limit, start_ms=start_ms, end_ms=limit.end_ms + -limit.end_ms % QUARTER_MS)
