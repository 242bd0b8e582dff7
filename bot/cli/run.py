"""`bessbot run`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from bot.cli.common import Config, From, Json, Out, Set, To, progress, settings_from
from bot.cli.summary import prepare_out, show_result
from feeds.errors import InputError


def command(
    data: Annotated[
        list[Path] | None, typer.Argument(metavar="[DATA]...", help="What --replay trades.")
    ] = None,
    replay: Annotated[
        bool, typer.Option("--replay", help="Trade DATA against the built-in paper gateway.")
    ] = False,
    start: From = None,
    end: To = None,
    speed: Annotated[
        str | None, typer.Option(metavar="N|max", help="Of a replay, against real time.")
    ] = None,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder of the journal.")
    ] = None,
    out: Out = None,
    config: Config = None,
    assignments: Set = None,
    as_json: Json = False,
) -> None:
    """Run the trading daemon."""
    from bot.daemon.logs import log_as_json
    from bot.daemon.replay import run_replay
    from feeds.sources import open_data

    if not (replay and data):
        raise InputError("give --replay DATA")
    settings, pace = settings_from(config, assignments), _speed(speed)
    prepare_out(out)
    log_as_json()
    with progress("Replay") as advance, open_data(data, progress=advance) as store:
        result = run_replay(store, settings, start, end, speed=pace, state=state, progress=advance)
    show_result(result, out, as_json)


def _speed(text: str | None) -> float:
    try:
        speed = math.inf if text is None or text.lower() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise InputError(f"--speed is a number above 0 or max, not {text!r}")
    return speed
