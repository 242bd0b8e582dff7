"""The compiled order book. `feeds.book.book.OrderBook` is its face for Python."""
