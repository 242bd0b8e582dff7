"""Finding a strategy by its name. Each is imported only when asked for."""

import importlib

from bot.settings.model import Settings
from bot.trading.policy import Policy


def make_policy(settings: Settings) -> Policy:
    """Build `DayAhead` from bot.strategies.day_ahead for the name "day-ahead", and so on."""
    words = settings.strategy.name.split("-")
    module = importlib.import_module("bot.strategies." + "_".join(words))
    return getattr(module, "".join(map(str.title, words)))(settings)
