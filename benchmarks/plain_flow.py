"""A second order flow, which shares only its day-ahead prices with the product's generator.

Limit orders arrive at random around a wandering price, and live for a random time. Nobody keeps a
ladder or withdraws an order that has gone stale, so a strategy meets other chances and risks here.
"""

import zipfile
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.signal import lfilter

from feeds.calendar import DAY_MS, HOUR_MS, MINUTE_MS, Calendar, to_datetime
from feeds.synth.values import built_in_prices

STEP_MS = 10_000
_JITTER_MEMORY = 0.98  # per step


@dataclass(frozen=True)
class PlainFlow:
    first_day: date
    days: int
    seed: int
    orders_per_day: int = 200_000
    jitter_eur_per_mwh: float = 0.0
    """The size of swings that revert within minutes, and so reward frequent trading."""
    zone: ZoneInfo = ZoneInfo("Europe/Berlin")  # noqa: RUF009 (immutable)

    def write_bitepy(self, folder: Path) -> None:
        days = (self.first_day + timedelta(days=offset) for offset in range(self.days))
        orders = pl.concat(self._orders(day) for day in days).sort("time_ms", maintain_order=True)
        orders = orders.with_row_index("number").with_columns(day=pl.col("time_ms") // DAY_MS)
        for part in orders.partition_by("day"):
            text = part.select(
                "number",
                initial="number",
                side="side",
                start=_stamp("start_ms", "%T"),
                transaction=_stamp("time_ms", "%T%.3f"),
                validity=_stamp("ends_ms", "%T%.3f"),
                price="price",
                quantity="quantity",
            ).write_csv()
            name = f"orderbook_{to_datetime(part['time_ms'][0]):%Y-%m-%d}.csv"
            with zipfile.ZipFile(folder / f"{name}.zip", "w") as archive:
                archive.writestr(name, text.removeprefix("number"))

    def mids_eur(self, day: date) -> NDArray[np.float64]:
        """Return the price by hour and by step since the opening: a walk without drift."""
        calendar = Calendar(self.zone)
        hours = calendar.products(day, 60)
        steps_ms = np.arange(calendar.opens_ms(hours[0]), hours[-1].start_ms, STEP_MS)
        lead_hours = np.subtract.outer([hour.start_ms for hour in hours], steps_ms) / HOUR_MS
        apart = np.abs(np.subtract.outer(range(len(hours)), range(len(hours))))
        random = np.random.default_rng([self.seed, day.toordinal(), 0])
        news = np.linalg.cholesky(0.85**apart) @ random.standard_normal(lead_hours.shape)
        news *= (1.2 + 6 * np.exp(-np.maximum(lead_hours, 0) / 3)) * np.sqrt(STEP_MS / HOUR_MS)
        return built_in_prices(self.seed, day, self.zone)[:, None] + news.cumsum(axis=1)

    def _orders(self, day: date) -> pl.DataFrame:
        calendar, count = Calendar(self.zone), self.orders_per_day
        hours = calendar.products(day, 60)
        random = np.random.default_rng([self.seed, day.toordinal(), 1])
        hour = random.integers(len(hours), size=count)
        start_ms = np.array([product.start_ms for product in hours])[hour]
        opens_ms, closes_ms = calendar.opens_ms(hours[0]), start_ms - 30 * MINUTE_MS
        open_ms = closes_ms - opens_ms
        crowding_ms = random.exponential(2.5 * HOUR_MS, count) % open_ms
        left_ms = np.where(random.random(count) < 0.7, crowding_ms, open_ms * random.random(count))
        time_ms = closes_ms - 1 - left_ms.astype(np.int64)
        width_eur = 0.3 + 2.2 * (1 - np.exp(-((left_ms / (7 * HOUR_MS)) ** 2)))
        fleeting = random.random(count) < 0.65
        away_eur = width_eur * (0.5 + random.exponential(np.where(fleeting, 1.5, 6.0)))
        life_ms = np.where(
            fleeting, random.uniform(2e3, 11e3, count), random.exponential(6e5 * width_eur)
        )
        buys = random.random(count) < 0.5
        mids_eur = self.mids_eur(day)
        shocks = random.standard_normal(mids_eur.shape) * np.sqrt(1 - _JITTER_MEMORY**2)
        mids_eur += self.jitter_eur_per_mwh * lfilter([1], [1, -_JITTER_MEMORY], shocks)
        mid_eur = mids_eur[hour, (time_ms - opens_ms) // STEP_MS]
        return pl.DataFrame(
            {
                "side": np.where(buys, "BUY", "SELL"),
                "start_ms": start_ms,
                "time_ms": time_ms,
                "ends_ms": np.minimum(time_ms + 1 + life_ms.astype(np.int64), closes_ms),
                "price": np.round(mid_eur + np.where(buys, -away_eur, away_eur), 2),
                "quantity": np.round(0.1 + random.lognormal(1.0, 0.9, count), 1),
            }
        )


def _stamp(column: str, clock: str) -> pl.Expr:
    return pl.col(column).cast(pl.Datetime("ms")).dt.strftime(f"%FT{clock}Z")
