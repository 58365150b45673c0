"""What the heuristics have in common that hand a relaxation to HiGHS as a MIP."""

from __future__ import annotations

from ddlang.numerics.jit import Floats, Matrix
from ddlang.search.relaxation.linear import Relaxation, WarmStart
from ddlang.search.relaxation.lp import LpAnswer
from ddlang.search.relaxation.mip import Extension, MipAnswer, mip_points
from ddlang.search.relaxation.protocols import LpHeuristic, LpNode

#: The work of a MIP before there is a point and after, and the share that each further turn adds.
_FIRST_WORK, _MORE_WORK = (0.6, 0.25), 0.08


class MipHeuristic(LpHeuristic):
    """It keeps the root's cuts, which hold everywhere, and lays lines wherever a MIP's point needs them."""

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations != "diagrams" and len(relaxation.integers) > 0

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._warm_start: WarmStart | None = None

    def notice_root(self, node: LpNode) -> None:
        self._warm_start = node.warm_start.copy()

    def solve(
        self, node: LpNode, box: Matrix, turn: int, added: Extension | None = None, near: Floats | None = None
    ) -> MipAnswer:
        """On a box that has been narrowed. Tangents are laid `near` a point, or at the best one."""
        relaxation, primal, count = self.relaxation, self.context.primal, self.program.count
        best, warm_start = primal.best_point, self._warm_start or node.warm_start.copy()
        if (near := best if near is None else near) is not None:
            relaxation.aim_at(warm_start, near)
        work = _FIRST_WORK[best is not None] * (1 + _MORE_WORK * turn)
        answer = mip_points(relaxation, box, warm_start, work, added)
        if answer.points:
            relaxation.survey(box, warm_start, LpAnswer(point=answer.points[0]))
        for point in answer.points:
            if primal.descend(point[:count]) or primal.offer(point[:count]):
                break
        return answer
