"""Install this checkout into .venv, if that is not done yet, and run a command there.

    python3 bootstrap.py ddlang run MODEL.ddm
    python3 bootstrap.py pytest -n auto

Any command other than ddlang also gets the development tools.
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

OLDEST_PYTHON = (3, 11)
ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / ("python.exe" if os.name == "nt" else "python")


def succeeds(*command: object) -> bool:
    """Its output goes to standard error, which leaves standard output to the user's command."""
    return subprocess.call([str(word) for word in command], stdout=sys.stderr, cwd=ROOT) == 0


def install(target: str) -> None:
    """Do nothing if `target` is installed from this folder with today's dependencies."""
    stamp = ENVIRONMENT / "installed.txt"
    project = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    installed = stamp.read_text().splitlines() if stamp.exists() and PYTHON.exists() else []
    if f"{project} {target}" in installed:
        return
    print(f"Installing ddlang and what it needs into {ENVIRONMENT} ...", file=sys.stderr, flush=True)
    if not installed and not succeeds(sys.executable, "-m", "venv", ENVIRONMENT):
        sys.exit("Could not make the environment. On Debian and Ubuntu, install python3-venv.")
    pip = (PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    if not succeeds(*pip, "--editable", target):
        sys.exit("The installation failed. Run this command again once the fault above is mended.")
    # pip does this for all but an editable package. Where Python may not save bytecode, it halves each start.
    succeeds(PYTHON, "-m", "compileall", "-q", "ddlang", "stdlib")
    stamp.write_text(f"{project} .\n{project} {target}\n")


def main(command: "list[str]") -> int:
    if not command or command[0].startswith("-"):
        sys.exit(__doc__)
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("ddlang needs Python {}.{} or newer.".format(*OLDEST_PYTHON))
    install("." if command[0] == "ddlang" else ".[dev]")
    os.environ["PATH"] = os.pathsep.join([str(PROGRAMS), os.environ.get("PATH", os.defpath)])
    program = shutil.which(command[0])
    if program is None:
        sys.exit(f"There is no command {command[0]!r}. To solve a model: bootstrap.py ddlang run MODEL.ddm")
    if os.name != "nt":
        os.execv(program, [program, *command[1:]])
    # The command handles Ctrl-C itself.
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call([program, *command[1:]])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
