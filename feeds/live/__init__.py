"""Market data as it arrives over a connection."""
