"""The asyncio daemon: the trading core between a feed, a gateway and a journal."""
