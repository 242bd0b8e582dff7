"""The book at a time, and the price of a volume through time."""

import polars
import pytest
from polars.testing import assert_frame_equal

import bot
from tests.support.cli import error_line, run, run_json
from tests.support.markets import synthetic_store
from tests.support.scenario import Script
from tests.support.user_api import ideal, moment

AT = "2021-02-01T08:00Z"


@pytest.fixture
def store(tmp_path):
    script = Script()
    first = script.ask("08:00", "12:00", 20, 1)
    script.ask("08:00", "12:00", 20, 2, area="=1+1")
    script.ask("08:00", "12:00", 30, 5)
    script.bid("08:00", "12:00", 10, 4)
    script.bid("08:00", "12:15/15", -8, 4)
    script.delete("08:00:00.001", first)
    script.bid("08:10", "12:00", 25, 0.5)
    script.bid("11:45", "13:00", 1, 1)
    return script.store(tmp_path).path


def test_levels_sum_the_orders_at_each_price(store):
    assert bot.read_book(store, at=AT).drop("time", "start").rows() == [
        (60, "buy", 1, 10, 4, 4, 1),
        (60, "sell", 1, 20, 3, 3, 2),
        (60, "sell", 2, 30, 5, 8, 1),
        (15, "buy", 1, -8, 4, 4, 1),
    ]


def test_orders_come_by_priority_and_an_area_stays_text(store):
    book = bot.read_book(store, at=AT, product=moment("12:00"), depth=1, orders=True)
    rows = book.select("order_id", "cumulative_mw", "area").rows()
    assert rows == [("4", 4, "DE1"), ("1", 1, "DE1"), ("2", 3, "'=1+1")]


def test_only_open_products_are_shown(store):
    assert bot.read_book(store, at=moment("11:30"))["minutes"].to_list() == [15]
    assert bot.read_book(store, at=moment("11:45"), minutes=15).is_empty()


def test_a_volume_is_priced_down_the_ladder(store):
    prices = bot.volume_prices(store, volumes_mw=[4, 7.5], end=moment("08:16"))
    assert prices["time"].unique().sort().to_list() == [moment("08:00"), moment("08:15")]
    priced = prices.drop_nulls("cash_eur").drop("time", "start")
    assert priced.rows() == [
        (60, "buy", 4, 22.5, 30, -90, 0, None),
        (60, "buy", 7.5, 26, 30, -195, 0, None),
        (60, "sell", 4, 10, 10, 40, 0, None),
        (15, "sell", 4, -8, -8, -8, 0, None),
        (60, "buy", 4, 26.25, 30, -105, 0.5, 20),
        (60, "sell", 4, 10, 10, 40, 0.5, 20),
        (15, "sell", 4, -8, -8, -8, 0, None),
    ]


def test_a_volume_is_priced_from_what_the_batterys_area_can_reach(tmp_path):
    script = Script()
    script.ask("11:20", "12:00", 20, 1, area="DE2")
    script.ask("11:20", "12:00", 30, 1, area="DE1")
    script.bid("11:50", "12:00", 1, 1)
    settings = ideal({"market.delivery_area": "DE1"})
    prices = bot.volume_prices(script.store(tmp_path).path, settings, volumes_mw=[1], every_s=1200)
    assert prices["mean_eur_mwh"].drop_nulls().to_list() == [20, 30]


def test_the_book_is_that_of_a_simulation_that_does_not_trade(tmp_path):
    path = synthetic_store(tmp_path / "store", messages_per_day=5000, days=2).path
    simulation = bot.Simulation(path)
    simulation.paused = True
    for time in ("2021-01-31T20:00", "2021-02-01T16:07:01.5", "2021-02-02T09:00"):
        simulation.run_until(time)
        book = bot.read_book(path, at=time, orders=True)
        assert len(book) > 20
        assert_frame_equal(book, simulation.book(orders=True))


def test_the_command_prints_and_exports_the_same_rows(store, tmp_path):
    assert run("book", store, "--at", AT).stdout.count("2021-02-01T12:00:00Z") == 3
    asked = "book", store, "--volume", 4, "--volume", 1, "--every", 3600
    rows = run_json(*asked)["rows"]
    assert run_json(*asked, "--out", tmp_path / "prices.csv")["count"] == len(rows) == 32
    assert polars.read_csv(tmp_path / "prices.csv").to_dicts() == rows


def test_the_command_asks_for_a_time_or_a_volume(store):
    assert "--at T" in error_line("book", store)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": "2020-01-01"}, "no data at that time"),
        ({"at": "2021-02-01T12:00Z"}, "no data at that time"),
        ({"at": "noon"}, "not a time"),
        ({"at": AT, "depth": 0}, "depth is 0"),
        ({"at": AT, "minutes": 45}, "minutes is 45"),
        ({"at": AT, "minutes": 30}, "only products of"),
        ({"at": AT, "product": "2021-02-01T12:07Z"}, "no product"),
        ({"at": AT, "product": "2021-03-01"}, "no product"),
        ({"volumes_mw": [0.05]}, "the volume is 0.05"),
        ({"volumes_mw": [1], "every_s": float("nan")}, "between samples"),
        ({"volumes_mw": [1], "start": AT, "end": AT}, "not after their start"),
    ],
)
def test_a_bad_request_names_its_cause(store, options, cause):
    with pytest.raises(bot.InputError, match=cause):
        (bot.read_book if "at" in options else bot.volume_prices)(store, **options)
