"""A declared function's call that passes an array, `f(x[i] for i in I)`, or picks a result, `f(a)[2]`."""

from __future__ import annotations

from dataclasses import dataclass, field

from ddlang.errors import ModelError
from ddlang.functions import variants
from ddlang.functions.facts import Function
from ddlang.functions.registry import Registry
from ddlang.language.semantics.symbols import Definition
from ddlang.language.syntax import tree as s
from ddlang.language.values import Member, count, show

#: Each bound takes a call for every entry, and each check far more.
_LONGEST_ARRAY = 1000


@dataclass(slots=True, eq=False)
class BlackBox(Definition):
    """The length of the array is known only once the call is expanded, so its variant is checked then."""

    function: Function = field(kw_only=True)
    registry: Registry = field(kw_only=True)

    def takes_array(self, call: s.Call) -> bool:
        if self.function.takes_array or self.function in self.registry.array_functions:
            return True
        return bool(call.loops) and variants.may_take_array(self.function)

    def variant(self, call: s.Call, length: int, result: Member | None) -> Function:
        function = self._on_array(call, length) if self.takes_array(call) else self.function
        self.registry.check(function)
        results = self.registry.result_counts.get(function, 0)
        if result is None and results > 1:
            hint = f"Choose one, counting from 1: `{self.name}(...)[1]`."
            raise ModelError(f"{self.name} has {results} results", call.position, hint)
        if result is not None and not (isinstance(result, int) and 1 <= result <= max(results, 1)):
            message = f"{self.name} has {count(max(results, 1), 'result')}, and no result {show(result)}"
            raise ModelError(message, call.position, "They count from 1.")
        return (
            variants.one_result(function, result if isinstance(result, int) else 1) if results else function
        )

    def _on_array(self, call: s.Call, length: int) -> Function:
        function, usage = self.function, f"Pass an array as in `{self.name}(x[i] for i in I)`."
        if function.takes_array:
            if length != (wanted := len(function.arguments)):
                message = (
                    f"{self.name} is declared for an array of {wanted}, but has {count(length, 'value')}"
                )
                raise ModelError(message, call.position, usage)
            return function
        if length == 1 and not call.loops:
            failure = self.registry.array_functions[function]
            raise ModelError(
                failure.message, failure.position, f"{self.name} seems to take an array. {usage}"
            )
        if not 0 < length <= _LONGEST_ARRAY:
            message = f"{self.name} gets an array of {length:,}, and needs one of 1 to {_LONGEST_ARRAY:,}"
            raise ModelError(message, call.position, "Check the sets and the condition after `for`.")
        return variants.on_array(function, length)
