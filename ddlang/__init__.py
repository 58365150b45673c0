"""A modelling language and a global solver for mixed-integer nonlinear programs."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ddlang.api import Model, load, parse
    from ddlang.compiler.expression import bounder
    from ddlang.errors import ModelError, ModelWarning
    from ddlang.functions.declare import function
    from ddlang.optimize.fitting import curve_fit
    from ddlang.optimize.minimization import minimize
    from ddlang.optimize.root_finding import roots
    from ddlang.result import Result
    from ddlang.search.outcome import Progress

__version__ = "0.1.0"
__all__ = [
    "Model",
    "ModelError",
    "ModelWarning",
    "Progress",
    "Result",
    "bounder",
    "curve_fit",
    "function",
    "load",
    "minimize",
    "parse",
    "roots",
]

# Each name is imported on first use, so that the command starts without the solver's libraries.
_HOMES = {
    "Model": "ddlang.api",
    "ModelError": "ddlang.errors",
    "ModelWarning": "ddlang.errors",
    "Progress": "ddlang.search.outcome",
    "Result": "ddlang.result",
    "bounder": "ddlang.compiler.expression",
    "curve_fit": "ddlang.optimize.fitting",
    "function": "ddlang.functions.declare",
    "load": "ddlang.api",
    "minimize": "ddlang.optimize.minimization",
    "parse": "ddlang.api",
    "roots": "ddlang.optimize.root_finding",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'ddlang' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)


def load_ipython_extension(shell: object) -> None:
    """What `%load_ext ddlang` calls, to add the `%%ddm` cell."""
    from ddlang.notebook.magic import register

    register(shell)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
