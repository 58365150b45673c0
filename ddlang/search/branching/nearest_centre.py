"""The paper's rule: the variable whose value is nearest the centre of its range, for its width."""

from __future__ import annotations

import functools

import numpy as np

from ddlang.compiler.ir.sums import variables_under
from ddlang.search.branching.splits import relative_widths, split_at
from ddlang.search.relaxation.layout import nonlinear_rows
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import BranchingRule, LpNode, Split, StrongBranching


class NearestCentre(BranchingRule):
    name = "nearest centre"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.branching == "centre"

    @functools.cached_property
    def _nonlinear_variables(self) -> list[int]:
        nodes, index = self.program.nodes, self.program.index
        return sorted({index[v] for row in nonlinear_rows(self.program) for v in variables_under(nodes[row])})

    def choose(self, node: LpNode, strong_branch: StrongBranching | None) -> Split | None:
        box, point = node.box, node.point
        if point is None or node.is_unbounded:
            return None
        nodes = self.relaxation.fractional(point.values)
        if not len(nodes):
            is_paper = self.context.options.relaxations == "diagrams"
            nodes = np.array(
                self._nonlinear_variables if is_paper else np.flatnonzero(point.blame > 0), np.int32
            )
        lower, upper = box[nodes].T
        offsets = np.nan_to_num(np.abs((point.values[nodes] - lower) / (upper - lower) - 0.5), nan=0.0)
        # Without the widths, a variable that stays at its centre would be split for ever.
        order = np.argsort((offsets + 0.25) / (relative_widths(self.relaxation.root, box, nodes) + 1e-300))
        splits = (split_at(self.program, box, k, float(point.values[k])) for k in nodes[order].tolist())
        return next(filter(None, splits), None)
