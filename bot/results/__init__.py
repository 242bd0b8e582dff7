"""What a backtest or a daemon has done, as figures, tables and files."""
