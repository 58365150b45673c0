"""How much work the search for points gets beside the engines, and which heuristic has it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ddlang.numerics.rounding import INF
from ddlang.search.core.engine import Context, Engine
from ddlang.search.exploration.explorer import Explorer
from ddlang.search.turns import Account
from ddlang.tuning import prices, thresholds
from ddlang.tuning.techniques import in_use

_STEPS_IN_A_TRY = 200
#: A bound is flat if three quarters of an engine's work have raised it by less than this share of the gap.
_FLAT = 1e-6
#: Such a bound is often exact, as 0 is for residuals, and then a point is all that can close the gap.
_PATIENCE_AT_A_FLAT_BOUND = 0.5


@dataclass
class _Record:
    explorer: Explorer
    work: float = 0.0
    gains: int = 0


class Exploration(Engine):
    """It takes turns as an engine does, but holds no subproblem and never has a bound."""

    name = "exploration"

    def __init__(self, context: Context, kinds: Sequence[type[Explorer]]) -> None:
        super().__init__(context)
        self._bound, self._kinds = -INF, kinds
        self._records: list[_Record] | None = None
        self._engines_bound = -INF
        #: The engines' work when it last looked, the work that it is owed, and its own since its last gain.
        self._seen = self._credit = self._fruitless = 0.0
        if len(context.primal.integers):
            # It saves up for the first try, whose descent in all the variables cannot be put aside.
            self._credit = -_STEPS_IN_A_TRY * prices.INTERIOR_STEP * len(context.program.nodes)
        self._trying: _Record | None = None

    def allowance(self, accounts: Sequence[Account], bound: float) -> float:
        """The length of its next turn, or 0. It earns a share of the work that the engines have had."""
        spent = sum(account.spent for account in accounts)
        if spent > self._seen:
            self._credit += self._share(accounts, bound) * max(
                0.0, spent - max(self._seen, self._wait(bound))
            )
            self._seen = spent
        if self._credit <= 0:
            return 0.0
        if self._records is None:
            context, random = self.context, self.context.primal.random.spawn(1)[0]
            kinds = in_use(self._kinds, context.options.disable, context)
            self._records = [_Record(kind(context, random)) for kind in kinds]
        self._engines_bound = bound
        return min(self._credit, thresholds.LONGEST_TURN) if self.open_count else 0.0

    @property
    def open_count(self) -> int:
        return len(self._ready())

    def _ready(self) -> list[_Record]:
        return [one for one in self._records or () if one.explorer.is_ready(self._engines_bound)]

    def _wait(self, bound: float) -> float:
        primal = self.context.primal
        if bound == -INF:
            return thresholds.WORK_BEFORE_EXPLORING_UNBOUNDED
        is_starved = not primal.is_descended and primal.descent_work < thresholds.LEAST_SHARE * self._seen
        return thresholds.WORK_BEFORE_EXPLORING_STARVED if is_starved else thresholds.WORK_BEFORE_EXPLORING

    def _share(self, accounts: Sequence[Account], bound: float) -> float:
        """A better point can gain no more than the gap, and an engine that is closing that will find it."""
        best = self.context.primal.best_value
        if best < INF and any(account.is_racing(best) for account in accounts):
            return 0.0
        gap = (best - bound) / max(abs(best), 1e-300) if best < INF else INF
        is_flat = best - bound < INF and any(
            account.bound_after(0.25 * account.spent) >= bound - _FLAT * (best - bound)
            for account in accounts
        )
        is_continuous = not len(self.context.primal.integers)
        patience = _PATIENCE_AT_A_FLAT_BOUND if is_flat and is_continuous else thresholds.EXPLORING_PATIENCE
        hope = patience / (patience + self._fruitless)
        least = thresholds.LEAST_EXPLORING_SHARES[bool(bound > -INF)]
        return min(1.0, gap / thresholds.WIDE_GAP) * max(least, thresholds.EXPLORING_SHARE * hope)

    def step(self, most_nodes: int) -> None:
        clock, primal = self.context.clock, self.context.primal
        record = self._trying or min(self._ready(), key=lambda one: one.work / (1 + 2 * one.gains))
        began, before = clock.work, primal.best_value
        with clock.part(record.explorer.name):
            record.explorer.explore()
            self.is_mid_step = record.explorer.is_mid_try
            clock.charge(0.0 if self.is_mid_step else prices.CALL)
            if primal.best_value < before and primal.check_price < thresholds.CHEAP_CHECK:
                # A point that only seems feasible in floats would lead the next tries astray.
                primal.check_waiting(at_once=True)
            after = primal.best_value
            has_gained = after < INF and bool(after + self.context.incumbent.allowed_gap(after) < before)
            clock.count("better", has_gained)
        self._trying = record if self.is_mid_step else None
        work = clock.work - began
        record.work += work
        record.gains += has_gained
        self._credit -= work
        self._fruitless = 0.0 if has_gained else self._fruitless + work
