"""The table of rules. A rule takes the tape, and then what the function takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

Rule = Callable[..., Any]
Declared = TypeVar("Declared", bound=Rule)

#: By the id of the function, which is kept beside its rule.
_RULES: dict[int, tuple[Any, Rule]] = {}
#: By the function's top package and its name, for those whose module may not have been imported.
_NAMED: dict[tuple[str, str], Rule] = {}


def traces(*functions: Any) -> Callable[[Declared], Declared]:
    """A function may also be given as text, such as "scipy.rosen"."""

    def record(rule: Declared) -> Declared:
        for function in functions:
            if isinstance(function, str):
                _NAMED[function.partition(".")[::2]] = rule
            else:
                _RULES[id(function)] = function, rule
        return rule

    return record


def package_of(function: Any) -> str:
    owner = getattr(function, "__self__", None) if getattr(function, "__module__", None) is None else function
    module = getattr(owner, "__module__", None) or getattr(type(owner), "__module__", "")
    return str(module).partition(".")[0]


def rule_for(function: Any) -> Rule | None:
    if found := _RULES.get(id(function)):
        return found[1]
    return _NAMED.get((package_of(function), str(getattr(function, "__qualname__", ""))))
