"""The technique `monotonicity`: what each occurrence's direction gives on the boxes and cells of a search."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from ddlang import prices
from ddlang.clock import Clock
from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.bounders.reindexing import Reindexing
from ddlang.deadline import in_time
from ddlang.numerics.backward import EMPTY
from ddlang.numerics.jit import Cube, Matrix
from ddlang.numerics.monotonicity import SHRUNK, SWEPT, TALLY, TIGHTENED, TRIED, Terms, tighten_boxes
from ddlang.numerics.tape import OFFSET_LOWER, OFFSET_UPPER
from ddlang.techniques import Pace

NAME = "monotonicity"
_NO_FACES = np.zeros((0, 0, 0))
#: Laying out the copies, for each node of the tape, as a share of compiling it.
_LAYOUT_SHARE = 0.3
#: Tightened cells hold every node's range, so a batch with more ranges than this stays as it is.
_MOST_RANGES = 1 << 21
#: A batch is tightened if, of so many of its cells, this share have their lines' distance cut to this ratio.
_CELLS_IN_A_TRIAL = 16
_PAYING_SHARE = 0.25
_PAYING_RATIO = 0.7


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
        self._pace = Pace()

    def __bool__(self) -> bool:
        return bool(len(self.terms.terms))

    def narrow(self, box: Matrix) -> float | None:
        """Shrink a box in place. It returns the largest share cut from a range, or None if it is empty."""
        share = tighten_boxes(self._bounder.tape, self._bounder.space, self.terms, box[None], True, _NO_FACES)
        self._clock.charge(0.3 * prices.CALL + self.settle())
        return None if share == EMPTY else share

    def limits_on(self, lows: Matrix, highs: Matrix) -> Cube | None:
        """For each cell, every node's range, with the terms' tightened. None while that does not pay."""
        if not (0 < len(lows) * len(self._bounder.nodes) <= _MOST_RANGES and self._pace.is_due()):
            return None
        with self._clock.part(NAME):
            step = 1 + len(lows) // _CELLS_IN_A_TRIAL
            trial = lows[::step], highs[::step]
            boxes = self._tightened(*trial)
            pays = self._narrows_lines(*trial, boxes)
            self._pace.note(pays)
            return boxes if step == 1 else self._tightened(lows, highs) if pays else None

    def _tightened(self, lows: Matrix, highs: Matrix) -> Cube:
        bounder = self._bounder
        boxes = bounder.ranges_on(lows, highs)
        tighten_boxes(bounder.tape, bounder.space, self.terms, boxes, False, _NO_FACES)
        self._clock.charge(0.5 * prices.CALL + bounder.sweep_work * len(lows) + self.settle())
        return boxes

    def _narrows_lines(self, lows: Matrix, highs: Matrix, boxes: Cube) -> bool:
        """A diagram takes planes from its cells, and a tighter range need not give a closer pair."""
        bounder = self._bounder
        tables = (bounder.table(lows, highs, limits=limits) for limits in (bounder.limits[None], boxes))
        before, after = (table[..., OFFSET_UPPER] - table[..., OFFSET_LOWER] for table in tables)
        self._clock.charge(prices.CALL + 12 * bounder.sweep_work * len(lows))
        return bool((after < _PAYING_RATIO * before).any(axis=1).mean() >= _PAYING_SHARE)

    def settle(self) -> float:
        """Count what the kernel has gained since the last call, and return the work that it took."""
        tally = self.terms.tally
        for entry, what in ((TRIED, "terms tried"), (TIGHTENED, "ranges cut"), (SHRUNK, "inputs shrunk")):
            if tally[entry]:
                self._clock.count(f"{what} {self._place}", int(tally[entry]))
        work = float(tally[SWEPT]) * self._node_work
        tally[:] = 0
        return work


def tighten_cells(bounders: Iterable[Bounder], options: Switches, clock: Clock) -> None:
    """From now on, each bounds every operation above a term on that term's tighter range."""
    for bounder in in_time(bounders) if is_wanted(options) else ():
        if bounder.repeats_a_node and (terms := MonotoneTerms(RepeatingTerms(bounder, clock), "in cells")):
            bounder.limits_on_cells = terms.limits_on
