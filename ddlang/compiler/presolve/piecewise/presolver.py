"""Take the helpers of piecewise functions out of the search. Postsolve reads each off its condition."""

from __future__ import annotations

from ddlang.compiler.ir.draft import Constraint, Draft
from ddlang.compiler.ir.history import Removal
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.sums import opened
from ddlang.compiler.presolve.piecewise.finder import Finder, Found
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild


class PiecewiseFunctions(Presolver):
    name = "piecewise functions"

    @staticmethod
    def applies(draft: Draft) -> bool:
        return bool(draft.helper_rows and Finder(draft).steps)

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        self._finder = Finder(rebuild.old)
        self.removed = self._finder.steps
        self._rows = {number for helper in self.removed for number in rebuild.old.helper_rows[helper.payload]}

    def define(self) -> None:
        rebuild, finder = self.rebuild, self._finder
        for helper, step in finder.steps.items():
            row = rebuild.old.helper_rows[helper.payload][0]
            rebuild.remove(helper, Removal.CONDITION, rebuild.rebuilt(Affine.of(step)), row)
        rebuild.needless.update(finder.steps, finder.guards)
        for found in finder.guards.values():
            self._assume(found)
        for node in sorted(finder.operands, key=lambda node: node.serial):
            rebuild.values[node] = self._with_functions(opened(node), finder.operands[node])

    def revised(self, row: Constraint) -> list[Constraint] | None:
        """A helper's other rows follow from the one that defines it."""
        return [] if row.row in self._rows else None

    def body(self, total: Affine) -> Affine | None:
        found = self._finder.bodies.get(id(total))
        return self._with_functions(total, found) if found else None

    def _with_functions(self, total: Affine, functions: list[Found]) -> Affine:
        value = self.rebuild.rebuilt(total.without({node for one in functions for node in one.terms.terms}))
        for one in functions:
            self._assume(one)
            argument = self.rebuild.rebuilt(Affine.of(one.inner))
            self.circuit.origin = next(iter(one.terms.terms)).origin
            if one.is_folded:
                argument = self.circuit.built_in("abs", argument)
            if len(argument.terms) > 1:
                argument = Affine.of(self.circuit.node_of(argument))
            value.add(one.function.built(self.circuit, argument, self.rebuild.has_infinite_range(one.inner)))
        return value

    def _assume(self, found: Found) -> None:
        if found.premise:
            self.rebuild.assume(found.inner, *found.premise)
