"""The functions behind `import bot`."""

import os
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from bot.backtesting.run import run_backtest
from bot.results.result import Result
from bot.settings.load import load_settings
from bot.settings.model import Settings
from feeds.sources import open_data

DataPaths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def backtest(
    data: DataPaths,
    settings: Settings | None = None,
    *,
    start: str | date | None = None,
    end: str | date | None = None,
) -> Result:
    """Trade a store, order files or a folder of them, like `bessbot backtest`.

    `start` and `end` are its `--from` and `--to`: ISO text, dates or datetimes.
    """
    with open_data(as_paths(data)) as store:
        return run_backtest(store, settings or load_settings(), start, end)


def as_paths(data: DataPaths) -> list[Path]:
    return [Path(data)] if isinstance(data, str | os.PathLike) else [Path(path) for path in data]
