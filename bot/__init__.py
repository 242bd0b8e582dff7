"""Trade and backtest a grid battery."""
