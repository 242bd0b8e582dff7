"""Set up a virtual environment beside this file, and use it.

python3 bootstrap.py demo     run bessbot; any other command and flags work too
python3 bootstrap.py test     run the tests; further arguments go to pytest
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PROGRAMS = HOME / ("Scripts" if os.name == "nt" else "bin")


def install(extras: str) -> None:
    """Install the checkout, unless that has been done since pyproject.toml last changed."""
    stamp = HOME / f"installed{extras}"
    wanted = (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print(f"Installing into {HOME}", file=sys.stderr)
    if not (PROGRAMS / "pip").exists():
        venv.create(HOME, with_pip=True)
    pip = [PROGRAMS / "python", "-m", "pip", "--disable-pip-version-check", "--quiet"]
    if subprocess.call([*pip, "install", "--editable", f"{ROOT}{extras}"], stdout=sys.stderr):
        sys.exit("error: the installation failed; see pip's message above")
    stamp.write_bytes(wanted)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (any Python may run this file)
        sys.exit("error: bessbot needs Python 3.11 or later")
    if arguments[:1] == ["test"]:
        install("[dev]")
        pytest = [PROGRAMS / "python", "-m", "pytest", "--numprocesses", "auto"]
        return subprocess.call([*pytest, *arguments[1:]], cwd=ROOT)
    install("")
    os.execv(PROGRAMS / "bessbot", ["bessbot", *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
