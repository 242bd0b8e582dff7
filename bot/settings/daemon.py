"""Settings of the daemon alone."""

from pydantic import Field, SecretStr, field_validator

from bot.settings.connections import fits_a_header
from bot.settings.section import Section


class HttpSettings(Section):
    host: str = "127.0.0.1"
    """Address that the daemon's HTTP server listens on."""
    port: int | None = Field(None, ge=0, le=65535)
    """Its port. Unset: no server. 0: any free port."""
    token: SecretStr | None = None
    """Needed for every request that changes something. Unset: made, and kept with the state."""

    _check_token = field_validator("token")(fits_a_header)


class LinkSettings(Section):
    expiry_s: float = Field(60, ge=1, le=86_400)
    """A schedule for the battery expires after this long. It is issued anew after a third."""
    max_age_s: float = Field(60, gt=0, le=86_400)
    """A measured charge that is older than this when it arrives is refused."""


class DaemonSettings(Section):
    order_timeout_s: float = Field(2, gt=0, le=3600)
    """An order without an answer after this long is unknown."""
    reconcile_every_s: float = Field(30, gt=0, le=86_400)
    """Time between two comparisons of the journal with the exchange's trades."""
    mask_s: float = Field(2, ge=0, le=3600)
    """Longest time for which a quote that we took or missed is hidden until the feed shows it."""
    max_daily_loss_eur: float | None = Field(None, gt=0)
    """Go repair-only when the locked-in reward falls by more than this in a local day."""
    max_foreign_mwh: float = Field(5, ge=0)
    """Go repair-only when others trade more than this on the portfolio in a local day."""
    telemetry_timeout_s: float | None = Field(None, gt=0)
    """Be repair-only while the last measured charge is older than this. Unset: never."""
    max_clock_drift_s: float = Field(2, gt=0)
    """Be repair-only while a real exchange's clock and this machine's differ by more."""
