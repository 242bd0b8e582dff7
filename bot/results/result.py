"""A run's result, and its files."""

import csv
import io
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args, get_type_hints

from bot.results.tables import OrderRow, ScheduleRow, TradeRow

if TYPE_CHECKING:
    import polars

FORMAT_VERSION = 1


@dataclass(frozen=True, repr=False)
class Result:
    """The figures of a run, and its tables as Polars data frames."""

    summary: dict[str, Any]
    """The same as summary.json."""
    _trades: Sequence[TradeRow]
    _orders: Sequence[OrderRow]
    _schedule: Sequence[ScheduleRow]
    _day_ahead: Sequence[TradeRow] = ()

    def __repr__(self) -> str:
        return f"<Result: {self.reward_eur:,.2f} EUR from {len(self._trades)} trades>"

    @property
    def reward_eur(self) -> float:
        return float(self.summary["reward_eur"])

    @property
    def trades(self) -> "polars.DataFrame":
        return to_frame(TradeRow, self._trades)

    @property
    def orders(self) -> "polars.DataFrame":
        return to_frame(OrderRow, self._orders)

    @property
    def schedule(self) -> "polars.DataFrame":
        return to_frame(ScheduleRow, self._schedule)

    @property
    def day_ahead(self) -> "polars.DataFrame":
        """The trades of the day-ahead auction, with the columns of `trades`."""
        return to_frame(TradeRow, self._day_ahead)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write summary.json, trades.csv, orders.csv, schedule.csv and any day_ahead.csv."""
        path = Path(folder)
        path.mkdir(parents=True, exist_ok=True)
        # The summary goes last, so a folder that has one is whole.
        for name in ("summary.json", "day_ahead.csv"):
            (path / name).unlink(missing_ok=True)
        write_csv(path / "trades.csv", TradeRow._fields, self._trades)
        write_csv(path / "orders.csv", OrderRow._fields, self._orders)
        write_csv(path / "schedule.csv", ScheduleRow._fields, self._schedule)
        if self._day_ahead:
            write_csv(path / "day_ahead.csv", TradeRow._fields, self._day_ahead)
        write_whole(path / "summary.json", json.dumps(self.summary, indent=2) + "\n")


def write_csv(path: Path, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    write_whole(path, text.getvalue())


def write_whole(path: Path, text: str) -> None:
    """Replace a file in one step, so that no reader sees half of it."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8", newline="")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def to_frame(row_type: type, rows: Sequence[Sequence[Any]]) -> "polars.DataFrame":
    import polars

    schema = {
        name: (get_args(hint) or [hint])[0] for name, hint in get_type_hints(row_type).items()
    }
    frame = polars.DataFrame(list(rows), schema=schema, orient="row")
    times = polars.col(name for name in ("time", "start") if name in schema)
    return frame.with_columns(times.str.to_datetime("%+", time_unit="ms", time_zone="UTC"))
