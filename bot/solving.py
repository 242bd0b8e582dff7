"""The best plan for one book alone, under the user's settings."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any, Literal

from bot.book_line import BookLine, LimitLine, ProductLine, read_book_line
from bot.settings.model import Settings
from feeds.calendar import DAY_MS, MINUTE_MS, format_time, local_date, to_datetime, to_ms
from feeds.errors import InputError
from native_dp import Battery, Period, ProblemError, Product, Solution, solve
from native_dp.problem import LOT_MW, MAX_DAYS

_MAX_HORIZON_DAYS = MAX_DAYS - 2  # its ends may each touch one more local day
_ROUNDING_MWH = 1e-9


@dataclass(frozen=True)
class PlannedOrder:
    start: datetime
    minutes: int
    side: Literal["buy", "sell"]
    quantity_mw: float
    limit_eur_mwh: float


@dataclass(frozen=True)
class Answer:
    objective_eur: float
    """The orders' cash, less fee and degradation on every traded MWh."""
    deliverable: bool
    undeliverable_mwh: float
    orders: tuple[PlannedOrder, ...]
    """By start, then length."""

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `bessbot solve` prints."""
        orders = [
            asdict(order) | {"start": format_time(to_ms(order.start))} for order in self.orders
        ]
        return asdict(self) | {"orders": orders}


def solve_book(book: Mapping[str, Any], settings: Settings | None = None) -> Answer:
    """Return the best plan for one book, given as a line of `bessbot solve` would give it."""
    settings = settings or Settings()
    method, strategy = solving_method(settings), settings.strategy
    line = read_book_line(book, settings.market.zone)
    traded = _traded_products(line, settings)
    minutes = _period_minutes(line, traded, settings)
    starts_ms = _period_starts_ms(line, minutes)
    try:
        solution = solve(
            _battery(line, settings),
            _periods(line, starts_ms, settings),
            [_product(product, starts_ms, minutes) for product in traded],
            period_minutes=minutes,
            method=method,
            grid_points=strategy.grid_points,
            action_lots=strategy.action_lots,
            spread_penalty=strategy.spread_penalty or 0.0,
            time_limit_s=strategy.milp_time_limit_s,
            gap=strategy.milp_gap,
        )
    except ProblemError as error:
        raise InputError(str(error)) from None
    return _answer(traded, solution)


def solving_method(settings: Settings) -> Literal["dp", "paper", "milp"]:
    name = settings.strategy.name
    if name == "dp" or name == "paper" or name == "milp":
        return name
    raise InputError(f"strategy.name: {name} cannot solve a single book; use dp, paper or milp")


def _traded_products(line: BookLine, settings: Settings) -> list[ProductLine]:
    lengths = settings.market.product_minutes or (15, 30, 60)
    traded = [product for product in line.products if product.minutes in lengths]
    if settings.strategy.name == "paper" and len({product.minutes for product in traded}) > 1:
        raise InputError("paper trades one product length: choose it with market.product_minutes")
    return sorted(traded, key=lambda product: (product.start_ms, product.minutes))


def _period_minutes(line: BookLine, traded: Sequence[ProductLine], settings: Settings) -> int:
    """Return the longest period within which no position or limit can change."""
    held = [product for product in line.products if product.position_mw]
    edges_ms = [product.minutes * MINUTE_MS for product in (*traded, *held)]
    edges_ms += [edge for limit in line.limits for edge in (limit.start_ms, limit.end_ms)]
    minutes = math.gcd(60 * MINUTE_MS, *edges_ms) // MINUTE_MS
    if settings.strategy.name == "paper" and traded and traded[0].minutes != minutes:
        raise InputError("paper cannot plan for positions or limits shorter than its products")
    return minutes


def _period_starts_ms(line: BookLine, minutes: int) -> list[int]:
    """Return the periods from the first product to the last, but for gaps with no limits."""
    if not line.products:
        return []
    step_ms = minutes * MINUTE_MS
    first_ms = min(product.start_ms for product in line.products) // step_ms * step_ms
    end_ms = max(product.end_ms for product in line.products)
    if end_ms - first_ms > _MAX_HORIZON_DAYS * DAY_MS:
        raise InputError(f"the products span more than {_MAX_HORIZON_DAYS} days")
    starts_ms: set[int] = set()
    parts: list[ProductLine | LimitLine] = [*line.products, *line.limits]
    for part in parts:
        from_ms = max(part.start_ms // step_ms * step_ms, first_ms)
        starts_ms.update(range(from_ms, min(part.end_ms, end_ms), step_ms))
    return sorted(starts_ms)


def _battery(line: BookLine, settings: Settings) -> Battery:
    battery = settings.battery
    soc_mwh = battery.initial_soc_mwh if line.soc_mwh is None else line.soc_mwh
    if not -_ROUNDING_MWH <= soc_mwh <= battery.capacity_mwh + _ROUNDING_MWH:
        raise InputError(f"soc_mwh: {soc_mwh} is outside 0 to {battery.capacity_mwh:g} MWh")
    cycles = battery.cycle_limit_per_day
    return Battery(
        capacity_mwh=battery.capacity_mwh,
        max_charge_lots=_whole_lots(battery.charge_mw),
        max_discharge_lots=_whole_lots(battery.discharge_mw),
        soc_mwh=min(max(soc_mwh, 0.0), battery.capacity_mwh),
        charge_efficiency=battery.charge_efficiency,
        discharge_efficiency=battery.discharge_efficiency,
        cost_eur_per_mwh=settings.cost_eur_per_mwh,
        end_value_eur_per_mwh=battery.end_value_eur_per_mwh,
        daily_discharge_mwh=None if cycles is None else cycles * battery.capacity_mwh,
    )


def _periods(line: BookLine, starts_ms: Sequence[int], settings: Settings) -> list[Period]:
    battery = settings.battery
    days = [local_date(start_ms, settings.market.zone) for start_ms in starts_ms]
    periods = []
    for start_ms, day in zip(starts_ms, days, strict=True):
        limits = [limit for limit in line.limits if limit.start_ms <= start_ms < limit.end_ms]
        floor_mwh, ceiling_mwh = _charge_range_mwh(limits, start_ms, settings)
        if start_ms == starts_ms[-1] and battery.end_soc_mwh is not None:
            floor_mwh = min(max(floor_mwh, battery.end_soc_mwh), ceiling_mwh)
        held_lots = sum(
            round(product.position_mw / LOT_MW)
            for product in line.products
            if product.start_ms <= start_ms < product.end_ms
        )
        charge_mw = min(_given(battery.charge_mw, (limit.charge_mw for limit in limits)))
        discharge_mw = min(_given(battery.discharge_mw, (limit.discharge_mw for limit in limits)))
        periods.append(
            Period(
                position_lots=held_lots,
                max_charge_lots=_whole_lots(charge_mw),
                max_discharge_lots=_whole_lots(discharge_mw),
                min_soc_mwh=floor_mwh,
                max_soc_mwh=ceiling_mwh,
                day=0 if battery.cycle_limit_per_day is None else (day - days[0]).days,
            )
        )
    return periods


def _charge_range_mwh(
    limits: Sequence[LimitLine], start_ms: int, settings: Settings
) -> tuple[float, float]:
    battery = settings.battery
    floor_mwh = max(_given(0.0, (limit.min_soc_mwh for limit in limits)))
    ceiling_mwh = min(_given(battery.capacity_mwh, (limit.max_soc_mwh for limit in limits)))
    if floor_mwh > ceiling_mwh:
        raise InputError(
            f"limits: at {format_time(start_ms)} the lowest charge ({floor_mwh:g} MWh)"
            f" is above the highest ({ceiling_mwh:g} MWh)"
        )
    floor_mwh += min(battery.soc_margin_mwh, (ceiling_mwh - floor_mwh) / 2)
    return floor_mwh, max(ceiling_mwh - battery.soc_margin_mwh, floor_mwh)


def _given(own: float, others: Iterable[float | None]) -> list[float]:
    return [own, *(value for value in others if value is not None)]


def _whole_lots(power_mw: float) -> int:
    return math.floor(power_mw / LOT_MW + 1e-9)


def _product(product: ProductLine, starts_ms: Sequence[int], minutes: int) -> Product:
    bids, asks = (
        [(round(100 * price), round(mw / LOT_MW)) for price, mw in ladder]
        for ladder in (product.bids, product.asks)
    )
    first_period = starts_ms.index(product.start_ms)
    return Product(first_period, span=product.minutes // minutes, bids=bids, asks=asks)


def _answer(traded: Sequence[ProductLine], solution: Solution) -> Answer:
    orders = tuple(
        PlannedOrder(
            start=to_datetime(product.start_ms),
            minutes=product.minutes,
            side="buy" if lots > 0 else "sell",
            quantity_mw=round(abs(lots) * LOT_MW, 1),
            limit_eur_mwh=cents / 100,
        )
        for product, lots, cents in zip(traded, solution.lots, solution.limit_cents, strict=True)
        if cents is not None
    )
    return Answer(
        objective_eur=round(solution.objective_eur, 8),
        deliverable=solution.deliverable,
        undeliverable_mwh=round(solution.undeliverable_mwh, 9),
        orders=orders,
    )
