"""Small models, and ways to read a diagram that share no code with the searches under test."""

import itertools
from fractions import Fraction

import numpy as np

from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.sums import flattened, variables_under
from ddlang.compiler.program import ELIMINATING, compile_problem
from ddlang.diagrams.cuts import RowCuts
from ddlang.diagrams.hull import Hull
from ddlang.diagrams.inputs import Inputs
from ddlang.diagrams.values import value_diagram
from ddlang.language.reader import read_text
from ddlang.search.options import Options

SEPARATORS = ["nearest", "subgradient", "lp"]


class Model:
    """`box` has the bounds as declared, without inference."""

    def __init__(self, text):
        self.program = program = compile_problem(read_text(text), ELIMINATING)
        self.box = program.limits.copy()
        self.names = [program.problem.variables[index].name for index in program.free]
        self.rows = {
            reason.name: node
            for node, reasons in program.reasons.items()
            for reason in reasons
            if reason.row is not None
        } | {"objective": program.objective}

    def row_cuts(self, *names, **options):
        return RowCuts(self.program, [self.rows[name] for name in names or "r"], Options(**options))

    def diagram(self, *names, **options):
        return self.row_cuts(*names, **options).diagram(0, self.box)

    def value_hull(self, **options):
        """For the whole objective less its constant, or None if it is defined nowhere."""
        node = self.program.nodes[self.program.objective]
        term = self.program.bounder_of(Affine(flattened(node).terms), variables_under(node))
        inputs = Inputs(self.program, variables_under(node), [node])
        diagram = value_diagram(term, inputs.domains(self.box), Options(**options))
        return None if diagram.is_empty else Hull(diagram, self.box[inputs.columns])

    def point(self, objective=0.0, **values):
        point = np.zeros(len(self.box))
        point[self.program.objective] = objective
        for name, value in values.items():
            point[self.names.index(name)] = value
        return point


def layer_states(diagram):
    return [sorted(diagram.states[a:b, 0].tolist()) for a, b in itertools.pairwise(diagram.node_starts)]


def layer_arcs(diagram):
    """Each layer's arcs as (the tail's state, the label, the head's state or "t")."""
    names = [*diagram.states[:-1, 0].tolist(), "t"]
    arcs = [[] for _ in range(diagram.layer_count)]
    for arc, layer in enumerate(diagram.arc_layers()):
        arcs[layer].append((names[diagram.tails[arc]], diagram.labels[arc], names[diagram.heads[arc]]))
    return [sorted(layer, key=lambda arc: arc[:2]) for layer in arcs]


def paths(diagram):
    """The least weight of each point that a path spells."""
    reached = {0: {(): 0.0}}
    for tail, head, label, weight in zip(*diagram[2:6], strict=True):
        found = reached.setdefault(head, {})
        for labels, total in reached[tail].items():
            found[*labels, label] = min(found.get((*labels, label), np.inf), total + weight)
    return reached.get(diagram.terminal, {})


def excess(cut, values):
    """How far the values are beyond a cut, exactly."""
    pairs = zip(cut.columns, cut.coefficients, strict=True)
    return sum(Fraction(a) * Fraction(values[column]) for column, a in pairs) - Fraction(cut.upper)
