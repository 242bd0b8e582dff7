"""Short ways to use the public API on a hand-made market."""

import bot
from feeds.calendar import to_datetime
from tests.support.scenario import IDEAL, Script, at, product


def moment(time):
    return to_datetime(at(time))


def order(start, side, mw, eur):
    start_ms, minutes = product(start)
    return bot.Order(to_datetime(start_ms), minutes, side, mw, eur)


def ideal(overrides=None):
    return bot.load_settings(overrides=IDEAL | (overrides or {}))


def one_spread():
    """From 08:00, 1 MW is offered at 20 for 12:00, and 1 MW bid at 80 for 13:00."""
    script = Script()
    script.ask("08:00", "12:00", 20, 1)
    script.bid("08:00", "13:00", 80, 1)
    return script


def comparable(result, *ignored):
    ignored = {"replay_seconds", *ignored}
    summary = {key: value for key, value in result.summary.items() if key not in ignored}
    return summary, result._trades, result._orders, result._schedule
