"""Starting the link, on the transports that the settings ask for."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from bot.daemon.core import Daemon
from bot.link.link import Link


@asynccontextmanager
async def serve_outside(daemon: Daemon) -> AsyncIterator[None]:
    link = Link(daemon)
    async with AsyncExitStack() as stack:
        if daemon.settings.http.port is not None:
            from bot.monitoring.server import serving_http

            await stack.enter_async_context(serving_http(daemon, link))
        if broker := daemon.settings.mqtt.broker():
            from bot.link.mqtt import linked

            await stack.enter_async_context(linked(daemon, link, broker))
        yield
