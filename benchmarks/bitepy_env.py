"""BitePy needs an older pandas than we do, so it gets an environment of its own."""

import fcntl
import subprocess
import sys
import venv
from pathlib import Path

WORK = Path(__file__).parent / ".work"
REQUIREMENTS = ("bitepy==0.6.16", "pandas<3", "pytz")


def python() -> Path:
    """Return the Python that has BitePy. The first call installs it from the package index."""
    folder = WORK / "bitepy-venv"
    interpreter, installed = folder / "bin" / "python", folder / "installed.txt"
    wanted = " ".join(REQUIREMENTS)
    WORK.mkdir(exist_ok=True)
    with (WORK / "bitepy-venv.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (interpreter.exists() and installed.exists() and installed.read_text() == wanted):
            print(f"Installing {wanted} into {folder}", file=sys.stderr)
            venv.create(folder, clear=True, symlinks=True, with_pip=True)
            install = [str(interpreter), "-m", "pip", "install", "--quiet", *REQUIREMENTS]
            subprocess.run(install, check=True, stdout=sys.stderr)
            installed.write_text(wanted)
    return interpreter
