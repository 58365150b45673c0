"""A modelling language and a global solver for mixed-integer nonlinear programs."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ddlang.api import Model, load, parse
    from ddlang.compiler.expression import bounder
    from ddlang.errors import ModelError, ModelWarning
    from ddlang.functions.declare import function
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
    "function",
    "load",
    "parse",
]

# Each name is imported on first use, so that the command starts without the solver's libraries.
_HOMES = {
    "Model": "ddlang.api",
    "ModelError": "ddlang.errors",
    "ModelWarning": "ddlang.errors",
    "Progress": "ddlang.search.outcome",
    "Result": "ddlang.result",
    "bounder": "ddlang.compiler.expression",
    "function": "ddlang.functions.declare",
    "load": "ddlang.api",
    "parse": "ddlang.api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'ddlang' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
