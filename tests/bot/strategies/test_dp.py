"""When the penalties of `dp` let a trade through."""

import pytest

from tests.support.scenario import IDEAL, Script, trades

FREE = {key: value for key, value in IDEAL.items() if not key.startswith("strategy.")}
PATIENCE, PENALTY = "strategy.patience_eur_per_mwh", "strategy.spread_penalty"


def first_trade(folder, margin_eur, overrides):
    """Two books 2 EUR/MWh wide, whose gates close at 19:30 and 20:30."""
    script = Script()
    script.bid("01:00", "20:00", 48, 1)
    script.ask("01:00", "20:00", 50, 1)
    script.bid("01:00", "21:00", 50 + margin_eur, 1)
    script.ask("01:00", "21:00", 52 + margin_eur, 1)
    result = script.backtest(folder, overrides, base=FREE)
    assert result.reward_eur == margin_eur  # a penalty is never paid
    return trades(result)[0][0]


# From 07:30 the gates count as 11 and 12 hours away, and each hour takes 2.5 off each leg.
@pytest.mark.parametrize(
    ("margin_eur", "time"),
    [
        (41, "01:00:00.200"),  # 2 x 20 of patience
        (38, "07:30:00"),  # 17.5 + 20
        (8.5, "14:30:00"),  # 4 and 5 hours: two spreads are now the larger penalty, 4 + 4
        (2, "18:30:00"),  # 0 and 1 hours: a third of one leg's spread penalty
    ],
)
def test_the_margin_asked_by_default_shrinks_toward_the_gate(tmp_path, margin_eur, time):
    assert first_trade(tmp_path, margin_eur, {}) == time


@pytest.mark.parametrize(
    ("overrides", "time"),
    [
        ({PENALTY: 2}, "01:00:00.200"),  # the paper's penalty and nothing else
        ({PATIENCE: 0}, "01:00:00.200"),
        ({"battery.cycle_limit_per_day": 2}, "01:00:00.200"),
        ({PENALTY: 0, PATIENCE: 8}, "10:30:00"),  # 8 and 9 hours: 4 + 5
    ],
)
def test_penalties_that_are_set_replace_the_default(tmp_path, overrides, time):
    assert first_trade(tmp_path, 10, overrides) == time


def test_stored_energy_is_not_sold_early_for_less(tmp_path):
    script = Script()
    for start, bid_eur in (("02:00", 50), ("18:00", 60)):
        script.bid("01:00", start, bid_eur, 10)
        script.ask("01:00", start, bid_eur + 1, 10)
    # A cost keeps it from also buying at 51 to sell at 60.
    full = {"battery.initial_soc_mwh": 10, "market.fee_eur_per_mwh": 4}
    assert trades(script.backtest(tmp_path, full, base=FREE)) == [
        ("01:00:00.200", "18:00", -10, 60)
    ]


def test_a_repair_takes_the_cheaper_product_though_it_is_further_off(tmp_path):
    script = Script()
    script.delete("01:00:00.100", script.ask("01:00", "18:00", 30, 10))
    for time, start, ask_eur in (("01:00", "18:00", 31), ("01:00:00.100", "02:00", 45)):
        script.bid(time, start, ask_eur - 2, 10)
        script.ask(time, start, ask_eur, 10)
    script.bid("01:00", "20:00", 120, 10)
    result = script.backtest(tmp_path, base=FREE)
    assert [trade[1:] for trade in trades(result)] == [("20:00", -10, 120), ("18:00", 10, 31)]


@pytest.mark.parametrize(("overrides", "at_once"), [({}, True), ({PATIENCE: 30}, False)])
def test_mixed_lengths_get_patience_only_if_it_is_set(tmp_path, overrides, at_once):
    script = Script()
    for start, bid_eur in (("20:00", 50), ("21:00/15", 70)):
        script.bid("01:00", start, bid_eur, 4)
        script.ask("01:00", start, bid_eur + 1, 4)
    first = trades(script.backtest(tmp_path, overrides, base=FREE))[0]
    assert (first[0] == "01:00:00.200") == at_once
