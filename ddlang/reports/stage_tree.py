"""The shape of a model's stages, and what its states and stages are called."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from ddlang.diagrams.stages.layout import StageLayout
from ddlang.errors import listed
from ddlang.language.values import count
from ddlang.reports.names import Names, Quantity

_LONG_CHAIN = 5


class StageTree:
    """`ports` has each stage's states, its parent's first. State 0 is the root, which holds nothing."""

    def __init__(self, layout: StageLayout, names: Names) -> None:
        self.layout, self._names = layout, names
        self.quantity = functools.cache(self._quantity)
        self._first_sums = {row: variable for variable, row in reversed(layout.found.summed.items())}
        self.ports: list[list[int]] = [
            part.tolist() for part in np.split(layout.tree.states, layout.tree.first_edge[1:-1])
        ]

    def _quantity(self, variable: int) -> Quantity:
        """For a variable of the stages: one of the tape's, an inner node or a partial sum."""
        names, found, program = self._names, self.layout.found, self._names.program
        if (row := found.summed.get(variable)) is not None:
            name = f"partial sum {variable - self._first_sums[row] + 1} of {names.rows([row])[0]}"
            return Quantity(len(program.problem.variables) + variable, name)
        node = program.nodes[variable]
        return names.as_variable(node) or names.spelled(node, found.ranges)

    def state(self, state: int) -> list[Quantity]:
        return [*map(self.quantity, self.layout.state_variables[state])]

    def holds(self, stage: int) -> list[str]:
        """Its own variables come first, and then those of its states."""
        return [one.name for part in self._parts(stage) for one in part]

    def label(self, stage: int) -> str:
        own, shared = self._parts(stage)
        return listed([one.name for one in own or shared], most=3, last=", ")

    def place(self, stage: int) -> int:
        own, shared = self._parts(stage)
        return min((one.place for one in own or shared), default=0)

    def _parts(self, stage: int) -> tuple[list[Quantity], list[Quantity]]:
        shared = {variable for state in self.ports[stage] for variable in self.layout.state_variables[state]}
        own = set(self.layout.found.stages[stage].variables) - shared
        return sorted(map(self.quantity, own)), sorted(map(self.quantity, shared))

    @functools.cached_property
    def chain(self) -> list[int]:
        """The states from one end to the other, if the stages join them all in one line."""
        around: dict[int, list[int]] = {state: [] for state in range(1, len(self.layout.state_variables))}
        for ports in self.ports:
            for state in filter(None, ports):
                around[state] += [other for other in ports if other not in (0, state)]
        ends = [state for state, others in around.items() if len(others) == 1]
        if len(ends) != 2 or self._part_count > 1 or max(map(len, around.values())) > 2:
            return []
        order = [min(ends, key=lambda state: sorted(self.state(state)))]
        while len(order) < len(around):
            order += [state for state in around[order[-1]] if state not in order[-2:]]
        return order

    @property
    def fits_one_scale(self) -> bool:
        """It is a long chain of single values."""
        return len(self.chain) >= _LONG_CHAIN and max(map(len, self.layout.state_variables)) == 1

    def walk(self) -> Iterator[tuple[int | None, int, list[int]]]:
        """Each stage with the state before it and those after it, in the order that the user would expect.

        A chain starts at its first stage, and any other tree at its first state, with no stage before that.
        """
        stages_at, is_done = defaultdict(list), set[int]()
        for stage in sorted(range(len(self.ports)), key=self.place):
            if self.ports[stage] == [0]:
                yield stage, 0, []
            for state in filter(None, self.ports[stage]):
                stages_at[state].append(stage)
        for start in self.chain[:1] or sorted(stages_at, key=lambda state: sorted(self.state(state))):
            if is_done.isdisjoint(stages_at[start]):
                ends = [k for k in stages_at[start] if self.chain and set(self.ports[k]) <= {0, start}][:1]
                is_done.update(ends)
                yield next(iter(ends), None), 0, (reached := [start])[:]
                for state in reached:
                    for stage in (k for k in stages_at[state] if k not in is_done):
                        is_done.add(stage)
                        reached += (after := [one for one in self.ports[stage] if one not in (0, state)])
                        yield stage, state, after

    @property
    def _part_count(self) -> int:
        return sum(ports[0] == 0 for ports in self.ports)

    @property
    def shape(self) -> str:
        stages, sharers = count(len(self.ports), "stage"), Counter(self.layout.tree.states.tolist())
        if self._part_count == len(self.ports):
            return f"{self._part_count} independent parts"
        if self._part_count > 1:
            return f"{stages} in {self._part_count} independent parts"
        if len(sharers) == 2:
            return f"a {'star' if sharers[1] > 2 else 'chain'} of {stages}"
        return f"a {'chain' if self.chain else 'tree'} of {stages}"
