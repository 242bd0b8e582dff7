"""Run BitePy on a synthetic market, and keep the result.

`python -m benchmarks.bitepy_run --days 14` prints one run as JSON.
"""

import argparse
import hashlib
import json
import os
import re
import subprocess
import tempfile
from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from datetime import date, timedelta
from pathlib import Path

from benchmarks.bitepy_env import REQUIREMENTS, WORK, python
from feeds.calendar import format_time, midnight_ms
from feeds.synth.files import write_bitepy
from feeds.synth.market import Market, generate

_CACHE_VERSION = 1
"""Raise it when the CSV writer or the worker changes what BitePy sees."""


@dataclass(frozen=True)
class BitePySettings:
    """Our default settings, under BitePy's names."""

    storage_max: float = 10.0
    inject_max: float = 10.0
    withdraw_max: float = 10.0
    loss_in: float = 0.95
    loss_out: float = 0.95
    lin_deg_cost: float = 4.0
    trading_fee: float = 0.09
    num_stor_states: int = 11
    tec_delay: int = 200
    fixed_solve_time: int = 0
    solve_frequency: float = 0.0
    trading_delay: int = 0


@dataclass(frozen=True)
class BitePyResult:
    reward_eur: float
    """Ours, from its executed orders: cash less fees, less degradation on final positions."""
    reported_reward_eur: float
    """As BitePy states it."""
    cpu_seconds: float
    """Of the simulation alone, from its binary files."""
    wall_seconds: float
    solves: int
    orders: int
    """Sent, whether filled or killed."""
    orders_killed: int
    traded_mwh: float
    cached: bool = False
    """If so, the times are from an earlier run and fit for no comparison of speed."""


def run_bitepy(
    market: Market,
    settings: BitePySettings | None = None,
    *,
    from_ms: int | None = None,
    to_ms: int | None = None,
    fresh: bool = False,
) -> BitePyResult:
    """Trade the market's days, or a window in them. `fresh` ignores an earlier result."""
    settings = settings or BitePySettings()
    end_day = market.first_day + timedelta(days=market.days)
    start = format_time(midnight_ms(market.first_day, market.zone) if from_ms is None else from_ms)
    end = format_time(midnight_ms(end_day, market.zone) if to_ms is None else to_ms)
    request = json.dumps({"start": start, "end": end, **asdict(settings)})
    path = WORK / "bitepy-results" / f"{_fingerprint(market, request)}.json"
    if path.exists() and not fresh:
        return replace(BitePyResult(**json.loads(path.read_text())), cached=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as scratch:
        result = _simulate(market, settings, request, Path(scratch))
        draft = Path(scratch) / "result.json"
        draft.write_text(json.dumps(asdict(result)))
        draft.replace(path)
    return result


def _fingerprint(market: Market, request: str) -> str:
    digest = hashlib.sha256(f"{_CACHE_VERSION} {REQUIREMENTS} {request}".encode())
    for events in generate(market):
        digest.update(events.tobytes())
    return digest.hexdigest()[:24]


def _simulate(market: Market, settings: BitePySettings, request: str, folder: Path) -> BitePyResult:
    for _ in write_bitepy(market, folder):
        pass
    worker = Path(__file__).with_name("bitepy_worker.py")
    printed = subprocess.run(
        [str(python()), "-P", str(worker), str(folder), request],
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout
    answer = json.loads((folder / "answer.json").read_text())
    position_mw: defaultdict[str, float] = defaultdict(float)
    cash_eur = traded_mwh = 0.0
    for hour, bought_mw, order_cash_eur in answer["executed"]:
        position_mw[hour] += bought_mw
        cash_eur += order_cash_eur
        traded_mwh += abs(bought_mw)
    degradation_eur = settings.lin_deg_cost * sum(map(abs, position_mw.values()))
    return BitePyResult(
        reward_eur=round(cash_eur - settings.trading_fee * traded_mwh - degradation_eur, 3),
        reported_reward_eur=round(answer["reward_eur"], 3),
        cpu_seconds=answer["cpu_seconds"],
        wall_seconds=answer["wall_seconds"],
        solves=int(re.findall(r"finished with (\d+) solves", printed)[-1]),
        orders=len(answer["executed"]) + answer["killed"],
        orders_killed=answer["killed"],
        traded_mwh=round(traded_mwh, 1),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--from", dest="first", type=date.fromisoformat, default=Market.first_day)
    parser.add_argument("--days", type=int, default=Market.days)
    parser.add_argument("--seed", type=int, default=Market.seed)
    parser.add_argument("--fresh", action="store_true", help="run even if the result is known")
    options = parser.parse_args()
    market = Market(options.first, options.days, options.seed)
    print(json.dumps(asdict(run_bitepy(market, fresh=options.fresh))))


if __name__ == "__main__":
    main()
