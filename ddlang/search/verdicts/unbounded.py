"""Propose curves along which the objective improves without limit. Only the checker can accept one."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ddlang.search.core.engine import Context, Endless
from ddlang.search.verdicts.anchors import Anchor
from ddlang.search.verdicts.curves import Guess, collapses, outward, toward_poles

if TYPE_CHECKING:
    from ddlang.checker.unbounded import Curve

INF = math.inf
#: A first point smaller than this is no sign that the model is unbounded.
_FAR_OUT = 1e5
#: One attempt checks curves of about this many expressions in all, and a few curves of any model.
_MOST_WORK, _FEWEST_CHECKS = 30_000, 8
_MOST_CHECKS_OF_A_GUESS = 12


class Unboundedness:
    """A proof goes into the context's `endless`."""

    def __init__(self, context: Context) -> None:
        self._context, self._program, self._problem = context, context.program, context.program.problem
        self._incumbent, self._clock = context.incumbent, context.clock
        self._tried, self._next_count, self._next_size, self._next_work = INF, 4, 0.0, 0.1
        self._checks_left = 0

    def is_proven(self, is_last_chance: bool = False) -> bool:
        """For a search with no finite bound. It tries ever more rarely, as the best points move out."""
        incumbent = self._incumbent
        if self._context.endless or incumbent.point is None or incumbent.objective == self._tried:
            return bool(self._context.endless)
        size = max(abs(incumbent.objective), float(np.abs(incumbent.point).max(initial=0.0)))
        if not self._next_size:
            self._next_size = 1e3 * size
            # No point leads there: the gain shows only once the component is extremely narrow.
            if self._prove(collapses(self._problem, incumbent.point.tolist())):
                return True
            if size < _FAR_OUT:
                # The search may only have needed a cutoff.
                self._next_work = max(self._next_work, 4 * self._clock.work)
        has_moved = incumbent.count >= self._next_count or size > self._next_size
        if is_last_chance or has_moved or self._clock.work > self._next_work:
            self._tried, self._next_count = incumbent.objective, 3 * incumbent.count
            self._next_size, self._next_work = 1e3 * size, max(self._next_work, 3 * self._clock.work)
            self._prove(self._guesses())
        return bool(self._context.endless)

    def _prove(self, guesses: Iterator[Guess]) -> bool:
        if (first := next(guesses, None)) is not None:
            with self._clock.part("proofs of unboundedness"):
                self._context.endless = self._first_proof(itertools.chain([first], guesses))
        return bool(self._context.endless)

    def _first_proof(self, guesses: Iterator[Guess]) -> Endless | None:
        problem, seen = self._problem, set[str]()
        self._checks_left = _FEWEST_CHECKS + _MOST_WORK // len(problem.graph)
        for guess in guesses:
            if self._checks_left <= 0 or self._clock.is_up:
                break
            with contextlib.suppress(ArithmeticError):
                if curve := self._accepted(guess, seen):
                    way = "rises" if problem.maximize else "falls"
                    words = f"{problem.objective_name} {way} without limit as {guess.words}"
                    return Endless(f"{words}, and every row still holds", curve)
        return None

    def _guesses(self) -> Iterator[Guess]:
        """The two kinds take turns, so that neither uses up the work."""
        trail = [Anchor(self._problem, point.tolist()) for point in self._incumbent.trail]
        kinds = toward_poles(trail[0], trail[-1]), outward(trail, set(self._program.free))
        for pair in itertools.zip_longest(*map(_until_overflow, kinds)):
            yield from filter(None, pair)

    def _accepted(self, guess: Guess, seen: set[str]) -> Curve | None:
        # Most runs never get here, and need not load Arb.
        from ddlang.checker.unbounded import Rejected, check_curve
        from ddlang.search.verdicts.completion import Completion

        if (key := repr((guess.anchor.point, guess.moves, guess.held, guess.pins))) in seen:
            return None
        seen.add(key)
        completion = Completion(guess)
        for _ in range(_MOST_CHECKS_OF_A_GUESS):
            self._checks_left -= 1
            self._clock.count("curves")
            try:
                check_curve(self._problem, curve := completion.curve())
            except Rejected as fault:
                if self._clock.is_up or not completion.mend(fault):
                    break
            else:
                return curve
        return None


def _until_overflow(guesses: Iterator[Guess]) -> Iterator[Guess]:
    with contextlib.suppress(ArithmeticError):
        yield from guesses
