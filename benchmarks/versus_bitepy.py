"""Speed and reward against BitePy, on the same synthetic orders and settings.

Both read the same CSV files into their own binary format beforehand, and run on one core.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from benchmarks.bitepy_run import run_bitepy
from benchmarks.common import Targets, one_core, trade
from feeds.book.book import OrderBook
from feeds.sources import import_files
from feeds.store import Store
from feeds.synth.files import write_bitepy
from feeds.synth.market import Market

PAPER = {"strategy.name": "paper"}
REPEATS = 5


def bitepys_orders(market: Market, folder: Path) -> Store:
    (folder / "csv").mkdir(parents=True)
    for _ in write_bitepy(market, folder / "csv"):
        pass
    import_files([folder / "csv"], folder / "store")
    return Store(folder / "store")


def bare_replay_s(store: Store) -> float:
    started_s = time.perf_counter()
    book = OrderBook()
    for batch in Store(store.path).batches():
        book.apply(batch)
    return time.perf_counter() - started_s


def compare_speed(market: Market, store: Store, targets: Targets) -> None:
    def seconds(overrides: dict[str, str]) -> float:
        runs = (trade(store, market, overrides) for _ in range(REPEATS))
        return sorted(run.summary["replay_seconds"] for run in runs)[REPEATS // 2]

    with one_core():
        bitepy_s = run_bitepy(market, fresh=True).wall_seconds
        dp_s, paper_s = seconds({}), seconds(PAPER)
        bare_s = sorted(bare_replay_s(store) for _ in range(REPEATS))[REPEATS // 2]
    print(
        f"{market.days} days, {store.events:,} events: BitePy {bitepy_s:.1f} s, dp {dp_s:.3f} s, "
        f"paper {paper_s:.3f} s, the book alone {bare_s:.3f} s"
    )
    targets.at_least(
        "dp, times as fast as BitePy", bitepy_s / dp_s, 100 if dp_s <= 2 * bare_s else 300
    )
    print(
        f"dp, times the book alone: {dp_s / bare_s:.2f} (above 2, the target is 300 times BitePy)"
    )
    targets.at_least("paper, times as fast as BitePy", bitepy_s / paper_s, 50)


def compare_reward(market: Market, store: Store, targets: Targets) -> None:
    bitepy = run_bitepy(market)
    dp, paper = trade(store, market), trade(store, market, PAPER)
    print(
        f"{market.days} days: BitePy {bitepy.reward_eur:,.0f} EUR, "
        f"{bitepy.solves:,} solves, {bitepy.orders:,} orders"
    )
    # Stray quotes in the synthetic market's young books are easy money. These runs forgo them.
    late = {"strategy.opening_wait_minutes": 120}
    runs = {
        "dp": dp,
        "paper": paper,
        "dp, two hours after the opening": trade(store, market, late),
        "paper, two hours after the opening": trade(store, market, PAPER | late),
    }
    for name, result in runs.items():
        summary = result.summary
        print(
            f"  {name} {result.reward_eur:,.0f} EUR, "
            f"{summary['solves']:,} solves, {summary['orders']:,} orders"
        )
    targets.at_least("dp's reward over BitePy's", dp.reward_eur / bitepy.reward_eur, 1)
    targets.at_most(
        "paper's distance from BitePy's reward", abs(paper.reward_eur / bitepy.reward_eur - 1), 0.05
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "reward"])
    only = parser.parse_args().only
    market, targets = Market(days=14), Targets()
    with tempfile.TemporaryDirectory() as scratch:
        if only != "reward":
            timed = replace(market, days=2)
            compare_speed(timed, bitepys_orders(timed, Path(scratch) / "speed"), targets)
        if only != "speed":
            compare_reward(market, bitepys_orders(market, Path(scratch) / "reward"), targets)
    targets.finish()


if __name__ == "__main__":
    main()
