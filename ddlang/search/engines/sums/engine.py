"""The engine for likelihoods and fits. It bounds a sum over data as a whole, from the model as typed."""

from __future__ import annotations

from ddlang.compiler.presolve import kernel_sums
from ddlang.language.values import count
from ddlang.limits.clock import loading
from ddlang.model.problem import Problem
from ddlang.model.tables import Irregular, is_estimate
from ddlang.numerics.jit import Floats
from ddlang.numerics.rounding import INF
from ddlang.search.core.engine import Context, Engine, Unsuited
from ddlang.search.core.primal import Hint
from ddlang.search.options import Options
from ddlang.tuning import thresholds
from ddlang.tuning.techniques import Technique


class GroupedRows(Technique):
    name = "grouped rows"


class OrderedComponents(Technique):
    name = "ordered components"


class SumSearch(Engine):
    """It always works on the whole box, and all that it reports is a bound."""

    name = "sums over data"
    is_quick = True
    needs_no_tape = True
    least_share = thresholds.LEAST_SHARE_FOR_SUMS
    lead = thresholds.LEAST_LEAD_FOR_SUMS

    @staticmethod
    def suits(problem: Problem, options: Options) -> bool:
        return options.relaxations != "diagrams" and is_estimate(problem)

    @staticmethod
    def applies(context: Context) -> bool:
        """It would bound a sum of kernels term by term, which is far weaker than what presolve has made."""
        program = context.program
        is_whole = kernel_sums.NAME in program.draft.history.steps
        return program.split_count > 0 and not is_whole and SumSearch.suits(program.problem, context.options)

    @staticmethod
    def goes_first(context: Context) -> bool:
        return len(context.program.problem.graph) >= thresholds.LONG_SUM

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        with loading():
            from ddlang.search.engines.sums.search import Search

        try:
            self._search = Search(
                context.program.problem, context.options, context.clock, context.incumbent, self._take
            )
        except Irregular:
            raise Unsuited from None
        model = self._search.model
        share = (
            min(model.rows / thresholds.ROWS_FOR_A_SHARE, thresholds.MOST_SHARE_FOR_SUMS) * model.is_smooth
        )
        self.full_share = self.near_share = max(share, self.least_share)

    @property
    def plan(self) -> str:
        search = self._search
        words = [f"{count(len(search.model.nodes), 'operation')} on {search.model.rows} rows"]
        words += [f"projects out {count(len(search.linear), 'variable')}"] * bool(search.linear)
        return ", ".join(words + ["orders the components"] * bool(search.exchanges))

    def _take(self, point: Floats, value: float) -> None:
        """Its own descent knows no rows, and is slower than that of a fit."""
        primal, search = self.context.primal, self._search
        primal.submit(point, value)
        if search.bounder.squares or search.model.limits:
            primal.follow(Hint(x=point[self.context.program.free]))
        primal.check_waiting(at_once=True)
        primal.descended_to = primal.best_value

    def step(self, most_nodes: int) -> None:
        search = self._search
        search.step(most_nodes)
        self.context.witness.must_allow(search.bound, self.name)
        self.nodes, self._bound, self._is_open = search.nodes, search.bound, search.can_go_on
        if search.bound > -INF:
            share = 1.0 if search.model.limits else self.full_share
            self.lead = max(self.lead, thresholds.LEAD_FOR_A_SHARE * share)
        elif search.work > thresholds.PATIENCE:
            # The box search knows more about the ends of domains.
            self._is_open = False

    def reopen(self) -> None:
        self._search.restart()
        self._is_open = True

    def save_memory(self) -> None:
        self._search.boxes.roomy = 0
