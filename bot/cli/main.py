"""The entry point: finds the command, and turns bad input into one line."""

import gc
import importlib
import sys
from typing import Annotated

import typer

from bot.cli.common import say
from bot.version import VERSION
from feeds.errors import InputError

# Each command is the function `command` of this module in bot.cli.
_COMMANDS = {
    "demo": "demo",
    "synth": "synth",
    "import": "import_",
    "backtest": "backtest",
    "run": "run",
    "status": "status",
    "halt": "halt",
    "resume": "resume",
    "settle": "settle",
    "exchange": "exchange",
    "check": "check",
    "compare": "compare",
    "sweep": "sweep",
    "train": "train",
    "report": "report",
    "book": "book",
    "solve": "solve",
    "config": "config",
}
_NEVER_COMPILE = (
    "config",
    "check",
    "status",
    "halt",
    "resume",
    "settle",
)


def main() -> None:
    # Importing Numba makes objects by the hundred thousand, and nearly all of them stay.
    gc.set_threshold(20_000)
    try:
        _build_app(sys.argv[1:2])(prog_name="bessbot")
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    finally:
        gc.freeze()  # spares the exit a last walk over them


def _build_app(first_word: list[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_top_level)
    # Loading only the command that is asked for keeps start-up short.
    named = [name for name in first_word if name in _COMMANDS]
    if named and named[0] not in _NEVER_COMPILE:
        from bot.cli.compiling import announce_compiling

        announce_compiling()
    for name in named or _COMMANDS:
        app.command(name)(importlib.import_module(f"bot.cli.{_COMMANDS[name]}").command)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bessbot {VERSION}")
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Trade and backtest a grid battery on the continuous intraday power market."""


def _fail(message: str) -> None:
    say("error: " + " ".join(message.splitlines()))
    sys.exit(1)
