"""What the paper exchange gets wrong on purpose."""

from typing import Annotated

from pydantic import Field

from bot.settings.section import Section

_Share = Annotated[float, Field(ge=0, le=1)]
_Rate = Annotated[float, Field(ge=0, le=60_000)]
_Seconds = Annotated[float, Field(ge=0, le=3600)]


class FaultSettings(Section):
    """Times and rates are in real time, whatever the speed of the replay."""

    seed: int = 0
    """Seed of the paper exchange's faults."""
    delay_s: _Seconds = 0
    """Every report and trade is delayed by up to this long, in order."""
    hold_s: _Seconds = 0.3
    """How long a late order, a reordered reply, a cancellation or throttling takes."""
    lost_replies: _Share = 0
    """Share of reports and trades that are never sent."""
    repeated_replies: _Share = 0
    """Share of reports and trades that are sent twice."""
    reordered_replies: _Share = 0
    """Share of reports and trades that later ones overtake."""
    lost_orders: _Share = 0
    """Share of order requests that never arrive."""
    late_orders: _Share = 0
    """Share of order requests that are held up on their way."""
    throttled_orders: _Share = 0
    """Share of order requests that are rejected for throttling, with all that follow closely."""
    cancelled_trades: _Share = 0
    """Share of trades that the exchange takes back."""
    manual_trades_per_minute: _Rate = 0
    """Trades that someone else makes on the portfolio."""
    feed_gaps_per_minute: _Rate = 0
    """Book messages that are left out, on each connection."""
    disconnects_per_minute: _Rate = 0
    """Connections that are cut."""
    malformed_per_minute: _Rate = 0
    """Messages that make no sense, on each connection."""
    token_lifetime_s: int = Field(3600, ge=2)
    """Nord Pool only: a token that is not refreshed within this time ends its session."""
    snapshot_bytes: int = Field(0, ge=0, le=20_000_000)
    """Nord Pool only: every snapshot of the books is padded by this much."""
    unknown_values: _Share = 0
    """Nord Pool only: share of messages with unknown fields and enum values."""

    def with_moderate_mix(self) -> "FaultSettings":
        """Turn on every fault that has not been set."""
        return FaultSettings.model_validate(_MODERATE | self.model_dump(exclude_unset=True))


_MODERATE = {
    "delay_s": 0.02,
    "lost_replies": 0.03,
    "repeated_replies": 0.05,
    "reordered_replies": 0.05,
    "lost_orders": 0.02,
    "late_orders": 0.02,
    "throttled_orders": 0.02,
    "cancelled_trades": 0.01,
    "manual_trades_per_minute": 3,
    "feed_gaps_per_minute": 6,
    "disconnects_per_minute": 6,
    "malformed_per_minute": 6,
    "token_lifetime_s": 8,
    "snapshot_bytes": 2_100_000,
    "unknown_values": 0.1,
}
