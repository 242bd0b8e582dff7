"""The public surface, which must keep working."""

import inspect
import json
import subprocess
import sys
from dataclasses import fields
from datetime import UTC, datetime

import pytest

import bot
from bot.strategies.view import Level, OpenProduct, Period

RUN = "data, settings=None, *, start=None, end=None, strategy=None"
SIGNATURES = {
    "backtest": RUN,
    "load_settings": "*files, overrides=None",
    "read_book": "data, settings=None, *, at, product=None, minutes=None, depth=None, orders=False",
    "solve": "book, settings=None",
    "volume_prices": "data, settings=None, *, volumes_mw, start=None, end=None, every_s=900, "
    "product=None, minutes=None",
    "Order": "start, minutes, side, quantity_mw, limit_eur_mwh",
    "Simulation": RUN,
}
MEMBERS = {
    bot.Simulation: "accounts book(self,*,product=None,minutes=None,depth=None,orders=False) "
    "cancel(self,order_id) finished now orders own_orders own_trades paused plan(self) "
    "result(self) run_until(self,time) schedule soc_mwh step(self,until=None) "
    "submit(self,order,*,at=None,expires=None) trades",
    bot.View: "accounts deliverable now periods plan(self) products settings soc_mwh "
    "undeliverable_mwh(self,orders=())",
    bot.Strategy: "decide(self,view)",
    OpenProduct: "asks bids minutes position_mw start",
}


def parameters(function):
    bare = [
        one.replace(annotation=one.empty) for one in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare))[1:-1]


def test_the_exports_are_these():
    types = ["Answer", "InputError", "Result", "Settings", "Strategy", "View"]
    assert dir(bot) == sorted([*SIGNATURES, *types])
    assert all(getattr(bot, name).__name__ == name for name in dir(bot))
    assert {name: parameters(getattr(bot, name)) for name in SIGNATURES} == SIGNATURES
    assert not hasattr(bot, "open_data")


@pytest.mark.parametrize("kind", MEMBERS)
def test_the_members_are_these(kind):
    members = [
        f"{name}({parameters(member).replace(' ', '')})" if inspect.isfunction(member) else name
        for name, member in sorted(vars(kind).items())
        if not name.startswith("_")
    ]
    assert members == MEMBERS[kind].split()


def test_the_records_keep_their_fields():
    assert Level._fields == ("price_eur_mwh", "quantity_mw")
    assert Period._fields == ("start", "minutes", "position_mw", "soc_mwh")
    names = [field.name for field in fields(bot.Answer)]
    assert names == ["objective_eur", "deliverable", "undeliverable_mwh", "orders"]
    assert {"reward_eur", "trades", "orders", "schedule", "write"} <= set(dir(bot.Result))


def test_importing_the_package_loads_nothing_else():
    code = "import sys, bot; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "pydantic", "bot.api"} & set(loaded)


def test_solve_answers_in_orders():
    book = json.loads(
        '{"products": [{"start": "2021-02-01T02:00Z", "minutes": 60, "asks": [[20, 1]]},'
        '{"start": "2021-02-01T03:00Z", "minutes": 60, "bids": [[80, 5]]}]}'
    )
    answer = bot.solve(book)
    assert answer.objective_eur == pytest.approx(72 - 20 - 1.9 * 4.09)
    assert answer.orders[0] == bot.Order(datetime(2021, 2, 1, 2, tzinfo=UTC), 60, "buy", 1, 20)
