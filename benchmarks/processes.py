"""The installed command in processes of its own, for the daemon's benchmarks."""

import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

BESSBOT = str(Path(sys.executable).with_name("bessbot"))
_START_S = 240  # allows for compiling


def command(*words: object, settings: Mapping[str, object] | None = None) -> list[str]:
    assignments = (f"--set={key}={value}" for key, value in (settings or {}).items())
    return [BESSBOT, *map(str, words), *assignments]


def synthesise(store: Path, days: int, messages_per_day: int) -> Path:
    words = command("synth", "--out", store, "--days", days, "--messages-per-day", messages_per_day)
    subprocess.run(words, check=True, capture_output=True)
    return store


@contextmanager
def started(words: list[str], log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Run a command with its output in `log`. Leaving the block kills it."""
    with log.open("wb") as file, subprocess.Popen(words, stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_line(process: subprocess.Popen[bytes], log: Path, text: str) -> str:
    deadline_s = time.monotonic() + _START_S
    while time.monotonic() < deadline_s and process.poll() is None:
        for line in log.read_text().split("\n")[:-1]:
            if text in line:
                return line
        time.sleep(0.01)
    raise RuntimeError(f"no {text!r} in {log}, which ends: {log.read_text()[-2000:]}")


@contextmanager
def exchange(
    store: Path, log: Path, *words: object, settings: Mapping[str, object] | None = None
) -> Iterator[tuple[subprocess.Popen[bytes], str]]:
    """Yield a paper exchange on loopback, and its URL."""
    full = command("exchange", store, "--port", 0, *words, settings=settings)
    with started(full, log) as process:
        yield process, wait_for_line(process, log, "Listening on").split()[-1]
