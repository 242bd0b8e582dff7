"""Compile time, start-up time, and memory over a long window, through the installed command."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import Targets


class Run(NamedTuple):
    seconds: float
    peak_mb: float
    printed: str


def bessbot(cache: Path, *arguments: object) -> Run:
    command = [Path(sys.executable).with_name("bessbot"), *map(str, arguments)]
    started_s = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"bessbot {arguments[0]} failed")
    return Run(time.perf_counter() - started_s, usage.ru_maxrss / 1024, printed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=372, help="372 make 240 million messages")
    parser.add_argument("--store", type=Path, help="a synthetic store to use as the long window")
    options, targets = parser.parse_args(), Targets()
    with tempfile.TemporaryDirectory() as scratch:
        cache, tiny, day = (Path(scratch) / name for name in ("cache", "tiny", "day"))
        long = options.store or Path(scratch) / "long"
        first = bessbot(cache, "demo", "--out", Path(scratch) / "demo", "--speed", "max")
        targets.at_most("first run of the demo, s", first.seconds, 60)
        bessbot(cache, "synth", "--out", tiny, "--days", 1, "--messages-per-day", 1000)
        starts_s = sorted(bessbot(cache, "backtest", tiny).seconds for _ in range(5))
        targets.at_most("a later backtest of a tiny store, s", starts_s[2], 2)

        bessbot(cache, "synth", "--out", day, "--days", 2)
        if options.store is None:
            bessbot(cache, "synth", "--out", long, "--from", "2021-01-01", "--days", options.days)
        short, full = bessbot(cache, "backtest", day), bessbot(cache, "backtest", long, "--json")
        summary = json.loads(full.printed)
        size_gb = sum(path.stat().st_size for path in long.rglob("*")) / 1e9
        print(
            f"{summary['events']:,} events in a store of {size_gb:.2f} GB: "
            f"{summary['replay_seconds']:.1f} s of replay, {full.seconds:.1f} s in all"
        )
        print(f"memory for two days: {short.peak_mb:.0f} MB")
        targets.at_most("memory for the long window, MB", full.peak_mb, 1000)
    targets.finish()


if __name__ == "__main__":
    main()
