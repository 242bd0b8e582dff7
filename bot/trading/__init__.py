"""The core that backtester and daemon share. It reads no clock and does no I/O."""
