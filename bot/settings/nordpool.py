"""Settings for Nord Pool's Intraday API."""

from typing import Annotated

from pydantic import BeforeValidator, Field, SecretStr

from bot.settings.section import Section

_Name = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
    Field(min_length=1),
]


class NordPoolSettings(Section):
    trade: bool = False
    """Send real orders. Without this, anything but the simulator is followed in shadow mode."""
    sign_on_url: str | None = None
    """The sign-on service. Unset: the address given with --exchange."""
    trading_url: str | None = None
    """The trading host. If set, --exchange must name the same one."""
    market_data_url: str | None = None
    """The market data host. Unset: the address given with --exchange."""
    history_url: str | None = None
    """Host of the REST history, which is read on recovery. Unset: snapshots only."""
    username: _Name | None = None
    """The API user."""
    password: SecretStr | None = None
    """The API user's password."""
    client_id: _Name | None = None
    """The client's id at the sign-on service."""
    client_secret: SecretStr | None = None
    """The client's secret at the sign-on service."""
    scope: str = "global"
    """Scope of the token."""
    portfolio: _Name | None = None
    """Id of the battery's portfolio. Unset: the only one that the user may write to."""
    area: _Name | None = None
    """Id, code or EIC of the battery's area. Unset: market.delivery_area, or the only one."""
    local_markets: tuple[str, ...] = ()
    """The `marketId` values of local contracts, which are never put in a linked basket."""
