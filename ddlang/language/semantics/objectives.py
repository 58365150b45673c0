"""A model's objectives. One is chosen, and the others are kept as lets."""

from __future__ import annotations

from collections.abc import Mapping

from ddlang.errors import ModelError, Source, did_you_mean
from ddlang.language.semantics.expansion import Expander
from ddlang.language.symbol import Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import shorten
from ddlang.model.graph import Expression


class Objectives:
    def __init__(self, expander: Expander, wanted: str | None) -> None:
        """`wanted` is a label. None means the first objective."""
        if not isinstance(wanted, str | None):
            raise ModelError(f"objective must be the label of an objective, not {shorten(repr(wanted))}")
        self._expander, self._wanted = expander, wanted
        self._stated: list[s.Objective] = []
        self._others: dict[str, Expression] = {}

    def admit(self, statement: s.Objective) -> None:
        first = self._stated[0] if self._stated else None
        self._stated.append(statement)
        if first and not (first.name and statement.name):
            hint = "To choose among several, give each a label, as in `minimize cost: ...`."
            raise ModelError(f"the model already has an objective, at {first.position}", hint=hint)

    def expand(self, statement: s.Objective) -> None:
        """Each must be defined, so the choice never changes which points are feasible."""
        label = statement.name or "objective"
        self._expander.problem.objective_labels.append(label)
        if label == self._wanted or (self._wanted is None and statement is self._stated[0]):
            self._expander.objective(statement)
        else:
            evaluator = self._expander.evaluator
            evaluator.repeat(1)
            self._others[label] = evaluator.expression(statement.value, {})
            evaluator.set_aside.append(self._others[label])

    def finish(self, source: Source, symbols: Mapping[str, Symbol]) -> None:
        labels = self._expander.problem.objective_labels
        if self._wanted is not None and self._wanted not in labels:
            listed = f"Its objectives are: {', '.join(labels[:20])}." if labels else "It has none."
            hint = f"{did_you_mean(self._wanted, labels)} {listed}".lstrip()
            raise ModelError(f"{source.name} has no objective {shorten(self._wanted)!r}", hint=hint)
        for label, value in self._others.items():
            # Labels have their own names, but a result looks up variables and lets together.
            twin = symbols.get(label)
            is_taken = twin and twin.kind in ("var", "let") and twin.entries.get(()) is not value
            self._expander.problem.lets[f"objective {label}" if is_taken else label] = {(): value}
