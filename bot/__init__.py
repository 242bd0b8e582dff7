"""Trade and backtest a grid battery. The names below are public; all modules are private."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bot.api import backtest as backtest
    from bot.results.result import Result as Result
    from bot.settings.load import load_settings as load_settings
    from bot.settings.model import Settings as Settings
    from feeds.errors import InputError as InputError

# Loaded on first use, so that the command starts quickly.
_HOMES = {
    "InputError": "feeds.errors",
    "Result": "bot.results.result",
    "Settings": "bot.settings.model",
    "backtest": "bot.api",
    "load_settings": "bot.settings.load",
}
__all__ = ["InputError", "Result", "Settings", "backtest", "load_settings"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bot' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
