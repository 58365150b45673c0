"""Lay a model of the second degree out for the tabu search's kernel."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.bounders.quadratic_rows import QuadraticRows
from ddlang.compiler.program import Program
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.sums.lazy import loaded
from ddlang.search.heuristics.tabu_moves import ENTRY, MOVE, ROW, STATE, VARIABLE, Landscape, search_moves

_FIRST_PRICE = 0.1


def _spans(owners: Indices, count: int) -> tuple[Indices, Indices]:
    """Where each owner's items start and end, once they are sorted by owner."""
    ends = np.cumsum(np.bincount(owners, minlength=count))
    return np.append(0, ends[:-1]).astype(np.int32), ends.astype(np.int32)


class Walk:
    """A tabu search's place and memory. The last of the `limits` is the objective's, and is not looked at."""

    def __init__(self, program: Program, terms: QuadraticRows, limits: Matrix) -> None:
        count, height = program.count, len(limits)
        rows, firsts, seconds, values = terms
        # Each term stands once for each of its two places.
        own, other, twice = np.append(firsts, seconds), np.append(seconds, firsts), np.tile(rows, 2)
        is_real = own < count
        own, other, twice = own[is_real], other[is_real], twice[is_real]
        values = np.tile(values, 2)[is_real]
        keys = np.append(own.astype(np.int64) * height + twice, (1 + np.arange(count)) * height - 1)
        keys, entry_of = np.unique(keys, return_inverse=True)
        entry_of, entries = entry_of[: len(own)], np.zeros(len(keys), ENTRY)
        entries["variable"], entries["row"] = np.divmod(keys, height)

        # A row's unit is the typical change that one step makes.
        sizes = np.sqrt(np.bincount(entry_of, values**2, len(keys)))
        totals = np.bincount(entries["row"], sizes, height)
        units = np.where(totals > 0, totals / np.bincount(entries["row"], sizes > 0, height).clip(1), 1.0)
        values = values / units[twice]
        entries["square"] = np.bincount(entry_of, 0.5 * values * (own == other), len(keys))
        self._terms = terms._replace(values=terms.values / units[rows])
        self._slope_terms = entry_of, other, values

        row_table, variables = np.zeros(height, ROW), np.zeros(count, VARIABLE)
        row_table["lower"], row_table["upper"] = limits.T / units
        row_table["first"], row_table["last"] = _spans(entries["row"], height)
        variables["is_integer"] = program.integral[:count]
        variables["lower"], variables["upper"] = program.box[:count].T
        variables["first"], variables["last"] = _spans(entries["variable"], count)
        pairs = np.flatnonzero(other < count)
        pairs = pairs[np.argsort(other[pairs], kind="stable")]
        variables["first_pair"], variables["last_pair"] = _spans(other[pairs], count)
        self.land = Landscape(
            np.zeros(1, STATE), row_table, entries, variables, np.zeros(2 * count, MOVE),
            np.argsort(entries["row"], kind="stable").astype(np.int32), entry_of[pairs].astype(np.int32),
            values[pairs], np.zeros(height - 1, bool), np.zeros(count),
        )  # fmt: skip
        self.state = self.land.states[0]
        self.state["found"], self.state["tenure"] = np.inf, 10
        self._objective_unit = float(units[-1])

    @property
    def found(self) -> float:
        """The objective of `land.best`, which is infinite until there is a feasible point."""
        return float(self.state["found"]) * self._objective_unit

    def advance(self, effort: int) -> None:
        loaded(search_moves)(self.land, effort)

    def start_at(self, x: Floats, seed: int) -> None:
        """It forgets its weights and what is tabu, and keeps its best point."""
        land, state, padded = self.land, self.state, np.append(x, 1.0)
        (rows, firsts, seconds, values), (entry_of, other, slopes) = self._terms, self._slope_terms
        land.variables["value"], land.variables["is_stale"] = x, True
        land.entries["slope"] = np.bincount(entry_of, slopes * padded[other], len(land.entries))
        totals = np.bincount(rows, values * padded[firsts] * padded[seconds], len(land.rows))
        land.rows["value"], land.rows["weight"] = totals, 1.0
        land.is_missed[:] = (np.maximum(land.rows["lower"] - totals, totals - land.rows["upper"]) > 1e-7)[:-1]
        land.moves["tabu_until"] = 0
        state["missed"], state["price"], state["seed"] = land.is_missed.sum(), _FIRST_PRICE, seed
