"""Market data: events, calendar, order book, store, readers and live transports. Private."""
