"""Compile a problem into the one tape that every part of the search works on."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ddlang.compiler.assembly import Assembly
from ddlang.compiler.cofactors import find_cofactors
from ddlang.compiler.draft import Constraint, Draft, draft_of, primitive_part
from ddlang.compiler.elimination import Definition, find_definitions
from ddlang.compiler.nodes import Affine, Node, nodes_under
from ddlang.compiler.substitution import Substitution
from ddlang.compiler.typed_rows import TypedRows
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.points import evaluate
from ddlang.numerics.sweeps import propagate
from ddlang.numerics.tape import VARIABLE, make_workspace

NO_OUTPUTS, NO_JACOBIAN = np.zeros(0, np.int32), np.zeros((0, 0))
INFERENCE_ROUNDS = 50
_SAMPLES = 8
_NEIGHBOURS = np.array([1 - 2e-16, 1 + 2e-16])


class Program:
    """Minimize node `objective` of `tape`, with every node defined and within its row of `limits`.

    The tape's variables are the problem's variables numbered `free`. The others are defined by rows,
    fixed, or unused. `box` is `limits` after bound inference, or None if that left no point.
    """

    def __init__(
        self,
        problem: Problem,
        draft: Draft,
        original: Draft,
        assembly: Assembly,
        definitions: Sequence[Definition],
    ) -> None:
        self.problem, self.draft, self.definitions = problem, draft, definitions
        #: The draft before any reduction, and its tape.
        self.original, self._original_assembly = original, assembly
        self.functions = draft.functions
        objective, self.lattice = _objective_node(draft)
        limits, reasons = draft.limits()
        roots = [node for node in limits if node.operation != VARIABLE] + [objective]
        inputs = [node for node in nodes_under(roots) if node.operation == VARIABLE]
        self.assembly = Assembly(inputs, roots)
        self.tape, self.nodes = self.assembly.tape, self.assembly.nodes
        self.free: list[int] = [node.payload for node in inputs]
        self.objective = self.assembly.index[objective]
        self.limits = self.assembly.box(limits)
        #: The rows and bounds behind the limit of each node that has any.
        self.reasons: dict[int, list[Constraint]] = {
            self.assembly.index[node]: found for node, found in reasons.items() if node in self.assembly.index
        }
        unused = [node for node in draft.variables.values() if node not in self.assembly.index]
        unused_limits = np.array([limits.get(node, (-math.inf, math.inf)) for node in unused]).reshape(-1, 2)
        self._unused_values = np.minimum(np.maximum(0.0, unused_limits[:, 0]), unused_limits[:, 1])
        self.box: Matrix | None = self.limits.copy()
        has_room = bool((unused_limits[:, 0] <= unused_limits[:, 1]).all())
        if not (has_room and propagate(self.tape, make_workspace(self.tape), self.box, INFERENCE_ROUNDS)):
            self.box = None
        outputs = [draft.circuit.node_of(bounds.body) for bounds in draft.bounds]
        self._recovery = Assembly(inputs + unused, outputs)
        self._recovered = np.array([self._recovery.index[node] for node in outputs], int)
        self._recovery_space = make_workspace(self._recovery.tape)

    def full_point(self, point: Floats) -> Floats:
        """Every variable of the problem, from the tape's."""
        values = np.zeros(len(self._recovery.nodes))
        inputs = np.concatenate([point, self._unused_values])
        evaluate(self._recovery.tape, self._recovery_space, inputs, values, NO_OUTPUTS, NO_JACOBIAN)
        return np.take(values, self._recovered)

    @functools.cached_property
    def typed(self) -> TypedRows:
        return TypedRows(self.original, self._original_assembly)

    @functools.cached_property
    def units(self) -> Floats:
        """For each node: 1, or the size of its values where these are all smaller."""
        assert self.box is not None
        box = self.assembly.box({})
        box[: self.tape.variable_count] = self.box[: self.tape.variable_count]
        propagate(self.tape, make_workspace(self.tape), box, 0)
        return np.abs(box).max(axis=1).clip(1e-300, 1.0)  # type: ignore[no-any-return]

    def random_point(self, box: Matrix, random: np.random.Generator) -> Floats:
        """Uniform in a box of modest width, and otherwise spread over magnitudes near its smallest corner."""
        count = self.tape.variable_count
        lower, upper = box[:count].T
        share, nearest = random.random(count), np.clip(0.0, lower, upper)
        reach = 10 ** random.uniform(0, 2, count) * (1 + np.abs(nearest))
        is_modest = upper - lower < 1e4 * (1 + np.abs(nearest))
        low = np.where(is_modest, lower, np.maximum(lower, nearest - reach))
        high = np.where(is_modest, upper, np.minimum(upper, nearest + reach))
        point: Floats = low + share * (high - low)
        return point

    def objective_scale(self) -> tuple[float, float]:
        """How large the objective is at most points, up to 1, and how much of that is lost to rounding."""
        assert self.box is not None
        space, random, found = make_workspace(self.tape), np.random.default_rng(0), []
        count, (least, most) = self.tape.variable_count, self.box[self.objective]
        for _ in range(_SAMPLES):
            box, x = self.assembly.box({}), self.random_point(self.box, random)
            is_integer = self.tape.nodes["integral"][:count, None]
            box[:count] = np.where(is_integer, np.rint(x)[:, None], np.sort(x[:, None] * _NEIGHBOURS))
            if propagate(self.tape, space, box, 0) and np.isfinite(ends := box[self.objective]).all():
                found.append((np.abs(ends).max(), ends[1] - ends[0]))
        size = np.quantile([size for size, _ in found], 0.75) if found else 1.0
        return min(1.0, float(size), max(-least, most)), min((noise for _, noise in found), default=0.0)


def _objective_node(draft: Draft) -> tuple[Node, tuple[Fraction, Fraction] | None]:
    """The node, and (offset, step) if it can only take the values offset + k*step."""
    objective, circuit = draft.objective, draft.circuit
    part, factor = primitive_part(objective)
    if objective.terms and isinstance(factor, Fraction) and isinstance(objective.constant, Fraction):
        inner = circuit.node_of(part)
        if inner.integral:
            return circuit.node_of(Affine({inner: factor}, objective.constant)), (
                objective.constant,
                abs(factor),
            )
    return circuit.node_of(objective), None


def _inferred_ranges(draft: Draft) -> tuple[Assembly, dict[Node, tuple[float, float]]]:
    limits, _ = draft.limits()
    bodies = [row.body for row in draft.rows] + [draft.objective]
    assembly = Assembly(
        list(draft.variables.values()), [*limits, *(n for body in bodies for n in body.terms)]
    )
    box = assembly.box(limits)
    if not propagate(assembly.tape, make_workspace(assembly.tape), box, INFERENCE_ROUNDS):
        box = assembly.box({})
    return assembly, {
        node: (lower, upper) for node, (lower, upper) in zip(assembly.nodes, box.tolist(), strict=True)
    }


def compile_problem(problem: Problem, *, eliminate: bool = True) -> Program:
    """Raises Refuted if a pair of bounds or a row of constants already rules every point out."""
    draft = draft_of(problem)
    definitions = find_definitions(draft) if eliminate else []
    assembly, ranges = _inferred_ranges(draft)
    original, substitution = draft, Substitution(draft, ranges, rewrite=True)
    substitution.keep_variables_except({definition.variable for definition in definitions})
    substitution.define(definitions)
    draft = substitution.finish()
    if cofactors := find_cofactors(draft) if eliminate else []:
        substitution = Substitution(draft, _inferred_ranges(draft)[1], rewrite=False)
        substitution.keep_variables_except({cofactor.variable for cofactor in cofactors})
        substitution.define_products(cofactors)
        draft = substitution.finish()
    return Program(problem, draft, original, assembly, definitions)
