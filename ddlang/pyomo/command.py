"""What both interfaces know of the command."""

from __future__ import annotations

import shutil
import sysconfig

DESCRIPTION = "The ddlang global solver"
#: This asks for the bound and the objective in the .sol file.
WITH_FIGURES = "bestbound=1"


def find_command() -> str | None:
    """That of this environment, whether or not it is activated."""
    return shutil.which("ddlang", path=sysconfig.get_path("scripts")) or shutil.which("ddlang")
