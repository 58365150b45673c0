"""One expression as a tape, to ask the kernels about."""

import math

import numpy as np
from support.truth import value_at

from ddlang.compiler.ir.assembly import Assembly
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.lowering import Lowering
from ddlang.compiler.ir.nodes import Affine
from ddlang.functions import native
from ddlang.language.reader import read_expression
from ddlang.model.graph import Graph
from ddlang.numerics.envelopes import TANGENTS, Envelopes, fill_envelopes
from ddlang.numerics.sparse import Rows
from ddlang.numerics.sweeps import bound_cells, propagate
from ddlang.numerics.tape import DEFINED, FIRST_SLOPE, OFFSET_LOWER, OFFSET_UPPER, make_workspace

INF = math.inf


class Taped:
    """With `function`, the tape holds that one call, so that its formula plays no part."""

    def __init__(self, text, names="x", integers="", function=None):
        graph, circuit = Graph(), Circuit()
        self.text = text
        self.expression = read_expression(text, graph, {n: graph.variable(k) for k, n in enumerate(names)})
        inputs = [circuit.variable(k, name in integers) for k, name in enumerate(names)]
        lowering = Lowering(circuit)
        if function is None:
            (self.value,) = lowering.lower([self.expression], lambda k: Affine.of(inputs[k]))
        else:
            self.value = circuit.call(function, [Affine.of(node) for node in inputs])
        self._functions = [function] if function else list(lowering.functions)
        self.node = circuit.node_of(self.value)
        self.assembly = Assembly(inputs, [self.node, *circuit.guards])
        self.tape, self._output = self.assembly.tape, self.assembly.index[self.node]
        self._space = make_workspace(self.tape, with_forms=True)

    def truth(self, *point):
        return value_at(self.expression, point)

    def _box(self, ranges):
        box = self.assembly.box({})
        box[: len(ranges)] = ranges
        return box

    def enclose(self, *ranges):
        """(lower, upper), or None if no point is defined."""
        box = self._box(ranges)
        is_open = propagate(self.tape, self._space, box, 0)
        native.raise_failures(self._functions)
        return tuple(box[self._output].tolist()) if is_open else None

    def narrow(self, ranges, lower, upper):
        """The variables' ranges, given limits on the value. None if nothing is left."""
        box = self._box(ranges)
        box[self._output] = max(box[self._output, 0], lower), min(box[self._output, 1], upper)
        is_open = propagate(self.tape, self._space, box, 8)
        native.raise_failures(self._functions)
        return box[: len(ranges)].tolist() if is_open else None

    def plane(self, *ranges):
        """The range, the two offsets, the slopes, and whether every point is said to be defined."""
        lows, highs = (np.array([[one[side] for one in ranges]], float) for side in range(2))
        result = np.zeros((1, 1, FIRST_SLOPE + len(ranges)))
        outputs = np.array([self._output], np.int32)
        bound_cells(self.tape, self._space, self.assembly.box({}), lows, highs, outputs, True, result)
        native.raise_failures(self._functions)
        row = result[0, 0].tolist()
        return row[:2], (row[OFFSET_LOWER], row[OFFSET_UPPER]), row[FIRST_SLOPE:], bool(row[DEFINED])

    def bands(self, lower, upper, lines):
        """For one function of one variable: (slope, least, greatest) of f(x) - slope*x.

        They are for the chord and for each (point, slope) of `lines`. A slope of NaN asks for the tangent.
        """
        count = 1 + TANGENTS
        rows = Rows(
            np.arange(0, 2 * count + 1, 2, dtype=np.int32), np.zeros(2 * count, np.int32),
            np.zeros(2 * count), np.zeros(2 * count), np.zeros((count, 2)),
        )  # fmt: skip
        envelopes = Envelopes(*(np.array(part, np.int32) for part in ([self._output], [0, count], [3])))
        given = np.full((1, TANGENTS, 2), math.nan)
        given[0, : len(lines)] = np.reshape(lines, (-1, 2))
        fill_envelopes(self.tape, self._space, self._box([(lower, upper)]), envelopes, given, rows)
        native.raise_failures(self._functions)
        return [(-rows.values[2 * k + 1], *rows.sides[k].tolist()) for k in range(count)]
