import pytest

from native_dp.problem import new_plan
from native_dp.value import evaluate
from tests.support.by_hand import add_product, lossless


def valued(boxed, *lots):
    plan = new_plan()
    plan["lots"][0, : len(lots)] = lots
    evaluate(boxed, plan)
    return plan[0]


def test_orders_sweep_the_ladder_and_pay_the_cost_on_every_mwh():
    boxed = lossless(2)
    boxed["cost_eur_per_mwh"], boxed["penalty_eur_per_mwh"] = 4, 1
    boxed["end_value_eur_per_mwh"] = 30
    add_product(boxed, 0, asks=[(20, 4), (25, 10), (99, 10)])
    add_product(boxed, 1, bids=[(80, 50)])
    plan = valued(boxed, 10, -7)
    assert plan["orders"] == 2
    assert plan["limit_cents"][:2].tolist() == [2500, 8000]
    assert plan["objective_eur"] == pytest.approx(-8 - 15 + 56 - 1.7 * 4)
    assert plan["gain_eur"] == pytest.approx(plan["objective_eur"] - 1.7 + 0.3 * 30)


def test_an_hour_adds_its_lots_to_each_of_its_quarters():
    boxed = lossless(4, period_hours=0.25)
    add_product(boxed, 0, span=4, asks=[(40, 10)])
    add_product(boxed, 2, bids=[(100, 10)])
    plan = valued(boxed, 10, -4)
    assert plan["position_lots"][:4].tolist() == [10, 10, 6, 10]
    assert plan["objective_eur"] == pytest.approx(-40 + 10)


def test_a_plan_deeper_than_the_book_is_refused():
    boxed = lossless(1)
    add_product(boxed, 0, asks=[(20, 4)])
    with pytest.raises(ValueError, match="more than the book holds"):
        valued(boxed, 5)


@pytest.mark.parametrize(
    ("soc_mwh", "position", "floors", "violation_mwh"),
    [
        (0.0, [10, 10, -10], [0, 0, 0], 0.0),
        (0.0, [13, 0, 0], [0, 0, 0], 0.3),  # above the power limit
        (0.4, [-10, 10, -10], [0, 0, 0], 0.6),  # the later sale is covered
        (1.001, [10, 0, 0], [0, 0, 0], 0.001),
        (0.2, [0, 0, 0], [0.5, 0.5, 0.5], 0.3),  # once, not in each period
        (0.2, [0, -1, 0], [0.5, 0.5, 0.5], 0.4),  # nothing is delivered from below the floor
        (0.2, [0, 0, -5], [0, 0.5, 0], 0.6),  # a missed reserve leaves no energy to sell
        (0.0, [0, 0, 0], [0.5, 0.5, 0.8], 0.8),
        (2.5, [0, 0, 0], [0, 0, 0], 0.5),
    ],
)
def test_each_mwh_of_violation_counts_once(soc_mwh, position, floors, violation_mwh):
    boxed = lossless(3, soc_mwh=soc_mwh, position=position)
    boxed["min_soc_mwh"][0, :3] = floors
    plan = valued(boxed)
    assert plan["violation_mwh"] == plan["violation_before_mwh"] == pytest.approx(violation_mwh)


def test_violation_is_measured_on_the_grid_side():
    boxed = lossless(4, soc_mwh=0.5, position=[-10, 10, 10, 10])
    boxed["charge_efficiency"] = boxed["discharge_efficiency"] = 0.8
    assert valued(boxed)["violation_mwh"] == pytest.approx((1 - 0.4) + (3 - 2 / 0.8))
