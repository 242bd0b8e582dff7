"""Run in BitePy's environment: convert a folder of its CSV files, simulate, and report.

Usage: python bitepy_worker.py FOLDER REQUEST_JSON. The answer is FOLDER/answer.json.
"""

import json
import sys
import time
from pathlib import Path

import bitepy
import pandas as pd


def main(folder: Path, request: str) -> None:
    settings = json.loads(request)
    start, end = pd.Timestamp(settings.pop("start")), pd.Timestamp(settings.pop("end"))
    # BitePy's own loop also starts with the file of the day before.
    first, last = (f"orderbook_{day:%Y-%m-%d}.csv.zip" for day in (start - pd.Timedelta("1D"), end))
    files = [str(path) for path in sorted(folder.glob("*.zip")) if first <= path.name <= last]
    bitepy.Data().create_bins_from_csv(files, str(folder), verbose=False)
    binaries = sorted(folder.glob("*.bin"))

    simulation = bitepy.Simulation(start, end, **settings)
    cpu_s, wall_s = time.process_time(), time.perf_counter()
    for path in binaries:
        simulation.add_bin_to_orderqueue(str(path))
        simulation.run_one_day(path == binaries[-1])
    cpu_s, wall_s = time.process_time() - cpu_s, time.perf_counter() - wall_s

    # The number of solves is only ever printed.
    simulation._sim_cpp.printSimFinishStats()
    logs = simulation.get_logs()
    answer = {
        "cpu_seconds": cpu_s,
        "wall_seconds": wall_s,
        "reward_eur": float(logs["decision_record"]["full_reward"].sum()),
        "killed": len(logs["killed_orders"]),
        "executed": [
            (str(order.hour), order.volume * (1 if order.type == "Buy" else -1), order.reward)
            for order in logs["executed_orders"].itertuples()
        ],
    }
    (folder / "answer.json").write_text(json.dumps(answer))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
