"""The technique `monotonicity`: what each occurrence's direction gives on the boxes and cells of a search."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.bounders.reindexing import Reindexing
from ddlang.limits.clock import Clock
from ddlang.numerics.backward import EMPTY
from ddlang.numerics.jit import Matrix
from ddlang.numerics.monotonicity import SHRUNK, SWEPT, TALLY, TIGHTENED, TRIED, Terms, tighten_boxes
from ddlang.tuning import prices

NAME = "monotonicity"
_NO_FACES = np.zeros((0, 0, 0))
#: Laying out the copies, for each node of the tape, as a share of compiling it.
_LAYOUT_SHARE = 0.3


class Switches(Protocol):
    @property
    def rule(self) -> str: ...
    @property
    def disable(self) -> tuple[str, ...]: ...


def is_wanted(options: Switches) -> bool:
    return options.rule in ("best", "corner") and NAME not in options.disable


class RepeatingTerms:
    """A bounder's subterms that repeat an input."""

    def __init__(self, bounder: Bounder, clock: Clock) -> None:
        self.bounder, self.clock = bounder, clock
        with clock.part(NAME):
            clock.charge(_LAYOUT_SHARE * prices.COMPILED_NODE * len(bounder.nodes))
            self.terms = Reindexing(bounder).of_subterms()


class MonotoneTerms:
    """One engine's use of the terms. One that gains nothing there rests, for longer each time."""

    def __init__(self, found: RepeatingTerms, place: str) -> None:
        """`place` says in the statistics where the gains were made."""
        self._bounder, self._clock, self._place = found.bounder, found.clock, place
        self.terms: Terms = found.terms._replace(terms=found.terms.terms.copy(), tally=np.zeros(len(TALLY)))
        self._node_work = 1.5 * found.bounder.sweep_work / len(found.bounder.nodes)

    def __bool__(self) -> bool:
        return bool(len(self.terms.terms))

    def narrow(self, box: Matrix) -> float | None:
        """Shrink a box in place. It returns the largest share cut from a range, or None if it is empty."""
        share = tighten_boxes(self._bounder.tape, self._bounder.space, self.terms, box[None], True, _NO_FACES)
        self._clock.charge(0.3 * prices.CALL + self.settle())
        return None if share == EMPTY else share

    def settle(self) -> float:
        """Count what the kernel has gained since the last call, and return the work that it took."""
        tally = self.terms.tally
        for entry, what in ((TRIED, "terms tried"), (TIGHTENED, "ranges cut"), (SHRUNK, "inputs shrunk")):
            if tally[entry]:
                self._clock.count(f"{what} {self._place}", int(tally[entry]))
        work = float(tally[SWEPT]) * self._node_work
        tally[:] = 0
        return work
