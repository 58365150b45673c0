"""Solve a composed model through the public API, with random options, and hold the answer to the oracle."""

import functools
import itertools
import traceback
import warnings
from dataclasses import dataclass, replace
from fractions import Fraction
from random import Random
from unittest import mock

from support.composed.arithmetic import ball, exact, formula
from support.composed.motifs import compose
from support.composed.oracle import Model, best_on_grid, objection_to

import ddlang
from ddlang.search import portfolio
from ddlang.search.engines.boxes import ends, search
from ddlang.search.engines.boxes.late import LateBoxSearch
from ddlang.search.engines.freedoms import FREEDOMS
from ddlang.tuning import thresholds

_PRESOLVERS = """elimination, monotone variables, periods, congruences, coefficients, logarithms,
    convex logarithms, perspectives, ratios, quotients, powers, monomials, common factors, expansions,
    polynomials, cofactors, term analysis, choices, sums of squares, second order, piecewise functions,
    homogeneous terms"""
_IN_THE_TREE = """propagation, probing, curvature, reduced costs, node tightening, LP tightening,
    finite ranges, tangent planes, perspective cuts, cone cuts, row products, semidefinite cuts, odd cycles,
    on-off cuts, implied bounds, rounding cuts, Gomory cuts, kinks, pseudocosts, interval Hessians"""
#: A good point hides a bound that is too high, and costs time. So these are mostly off.
_HEURISTICS = "least squares, local solves, multistart, LP diving, integer neighbourhoods, diving, cover"
#: In the order in which they start, with the nodes that each is given.
_ENGINES = {
    "box search": 150,
    "chain diagram": 6,
    "stage diagram": 20,
    "LP tree": 4,
}
_SUITED = {"copies": "stage diagram", "chain": "stage diagram", "island": "stage diagram"}
_SUITED |= dict.fromkeys(
    ("pool", "products", "convex", "mixture", "switch", "either", "free_polynomial", "trees"), "LP tree"
)
#: With these, the ends of domains are looked at before the node limit comes.
_WITH_ENDS = {"scale", "free_polynomial", "level", "ray", "pole"}
#: With these, the box search first takes the ranges of sums from an LP.
_WITH_SUMS = {"epigraph", "knapsack", "products", "convex"}
_RESTATED = {"phase", "offset", "ratio", "items"}
#: The node limit ends every run long before this.
_SECONDS_TO_HANG = 60


def _some(random, names, share):
    return [name.strip() for name in names.split(",") if random.random() < share]


def draw_options(seed, motifs):
    """The engines before the one that is to decide are off. The box search is the cheapest by far."""
    random = Random(f"options {seed}")
    suited = [_SUITED[motif] for motif in motifs if motif in _SUITED]
    engine = random.choices([*_ENGINES, "diagrams"], [80, 1, 7, 10, 2])[0]
    engine = random.choice(suited) if suited and random.random() < 0.7 else engine
    disable = _some(random, _PRESOLVERS, random.choice((0, 0, 0.1, 0.3)))
    disable += _some(random, _HEURISTICS, random.choice((0, 0.7, 1, 1, 1)))
    # The diagrams refine continuous cells for long at a small gap, and count no nodes meanwhile.
    is_coarse = random.random() < (0.9 if engine.endswith("diagram") else 0.3)
    options = {"gap": 1e-2 if is_coarse else 1e-4, "node_limit": _ENGINES.get(engine, 3)}
    if engine == "diagrams":
        options |= {
            "relaxations": "diagrams",
            "arcs": random.choice(("sloped", "constant")),
            "cells": random.choice((2, 5)),
            "width": random.choice((3, 16)),
            "merge": random.choice(("ranges", "lowest", "none")),
            "separator": random.choice(("nearest", "subgradient", "lp")),
            "separator_steps": 8,
            "rule": random.choice(("best", "factorable", "corner", "reindex")),
            "intersect": random.choice((1, 2)),
            "branching": random.choice(("pseudocost", "centre")),
        }
    else:
        disable += list(_ENGINES)[: list(_ENGINES).index(engine)]
    if engine == "box search" and {"pole", "ray"}.intersection(motifs) and random.random() < 0.5:
        # Proofs of unboundedness are tried only while there is no bound, which these would soon give.
        disable, options["node_limit"] = [*disable, "term analysis", "polynomials"], 400
    if engine == "box search" and {"amplitudes", *_RESTATED}.intersection(motifs):
        options["node_limit"] = 600
    if engine != "box search":
        disable += _some(random, _IN_THE_TREE, random.choice((0, 0.3, 0.6)))
    return options | {"disable": disable}


def _restating_first(table, disabled, subject, usual=portfolio.in_use):
    """Those engines would wait for longer than a trial lasts. Their own searches get the others."""
    kinds = usual(table, disabled, subject)
    return [kind for kind in kinds if kind in FREEDOMS] or kinds


def _late_boxes_first(table, disabled, subject, usual=portfolio.in_use):
    """No trial is large enough for it."""
    return [LateBoxSearch if kind is search.BoxSearch else kind for kind in usual(table, disabled, subject)]


def fault_in(model, best, result, gap):
    """What is wrong with a result, as a kind and the particulars, or ""."""
    sense, status = model.sense, result.status
    if dropped := getattr(result, "dropped_steps", []):
        return f"dropped step: the audit refused {', '.join(dropped)}"
    if any("contradictions" in part.counts for part in getattr(result, "_statistics", {}).values()):
        return "false bound: that of a restatement cuts off the best point"
    if status == "time_limit":
        return f"hang: it took {result.seconds:.0f} s"
    if status == "unbounded" and model.is_bounded:
        return f"false unbounded: {result.message}"
    if best.point is not None:
        value = ball(best.value)
        shown = f"{value.middle!r} at {', '.join(f'{name} = {x}' for name, x in best.point.items())}"
        if status == "infeasible":
            return f"false infeasible: it has {shown}"
        if result.bound is not None and sense * (result.bound - value.middle) > value.radius:
            return f"false bound: {result.bound!r} cuts off {shown}"
    if result.solution is None:
        return f"no point: it is {status}" if status == "optimal" else ""
    # A float may stand for the decimal that it prints as, such as a bound of 0.1.
    readings = [
        {name: exact(read(x)) for name, x in result.solution.items()} for read in (Fraction, repr, _shortest)
    ]
    # Or one value stands for itself, while the others are at such bounds.
    readings += [readings[2] | {name: x} for name, x in readings[0].items() if x != readings[2][name]]
    if all(objection_to(model, point, result.objective) for point in readings):
        objection = objection_to(model, readings[0], result.objective)
        return f"false point: {result.objective!r} at {result.solution}, but {objection}"
    if best.is_optimal and (
        best.point is None or sense * (value.middle - result.objective) > 1e-5 * (1 + abs(result.objective))
    ):
        return f"false point: {result.objective!r} at {result.solution} beats enumeration's {best.value}"
    if status == "optimal" and (
        result.bound is None or abs(result.objective - result.bound) > max(1e-6, gap * abs(result.objective))
    ):
        return f"false optimal: {result.objective!r} with a bound of {result.bound!r}"
    return ""


def _shortest(x):
    """The decimal if that is short, and otherwise the float's own value."""
    return repr(x) if len(repr(x)) < 12 else x


@dataclass(frozen=True)
class Trial:
    model: Model
    options: dict
    motifs: list

    @classmethod
    def of(cls, seed, motif=None):
        """Most models with no known point are drawn again: they test little, and explaining them is slow."""
        for attempt in itertools.count():
            model, motifs = compose(f"{seed} {attempt}", motif)
            trial = cls(model, draw_options(seed, motifs), motifs)
            if trial.best.point is not None or seed % 5 == 0:
                return trial

    @functools.cached_property
    def best(self):
        return best_on_grid(self.model)

    def __str__(self):
        return f"# {', '.join(self.motifs)}; solve(**{self.options})\n{self.model}"

    def run(self):
        """The result, which is None after a crash, and the fault or ""."""
        chosen = _restating_first if _RESTATED.intersection(self.motifs) else portfolio.in_use
        chosen = (
            _late_boxes_first
            if chosen is portfolio.in_use and _WITH_SUMS.intersection(self.motifs)
            else chosen
        )
        wait = 0.0 if _WITH_ENDS.intersection(self.motifs) else ends._WORK_BEFORE_AN_ATTEMPT
        # What only a long model gets before it is compiled. Its point is off where the heuristics are.
        lengths = {"LONG_LINEAR_MODEL": 0, "VERY_LONG_MODEL": 10**9 * ("cover" in self.options["disable"])}
        try:
            with (
                mock.patch.multiple(thresholds, NODES_BEFORE_PLUNGES=0, **lengths),
                warnings.catch_warnings(),
                mock.patch.object(portfolio, "in_use", chosen),
                mock.patch.object(ends, "_WORK_BEFORE_AN_ATTEMPT", wait),
                mock.patch.multiple(search, _WORK_BEFORE_SLOPES=0.0, _WORK_BEFORE_ORDERS=wait),
                mock.patch.object(LateBoxSearch, "work_to_wait", 0.0),
            ):
                warnings.simplefilter("ignore", ddlang.ModelWarning)
                result = ddlang.parse(str(self.model)).solve(time_limit=_SECONDS_TO_HANG, **self.options)
        except Exception as error:
            return None, f"crash: {error!r}\n{traceback.format_exc(-3)}"
        return result, fault_in(self.model, self.best, result, self.options["gap"])

    def shrunk(self):
        """A trial with the same kind of fault, from which no one part can be dropped."""
        trial, kind = self, self.run()[1].partition(":")[0]
        while smaller := next((t for t in trial._smaller() if t.run()[1].partition(":")[0] == kind), None):
            trial = smaller
        return trial

    def _smaller(self):
        model, disable = self.model, self.options["disable"]
        used = {row.switch[0] for row in model.rows if row.switch}.union(
            *(formula(text).names for row in model.rows for text in row.terms),
            *(formula(text).names for one in model.variables for text in one.formulas),
            *(formula(text).names for text in model.objective),
        )
        if used and len(kept := [one for one in model.variables if one.name in used]) < len(model.variables):
            yield replace(self, model=replace(model, variables=kept))
        for terms in _without_one(model.objective):
            yield replace(self, model=replace(model, objective=terms))
        # What is known of the model may rest on the row.
        for rows in _without_one(model.rows):
            yield replace(self, model=replace(model, rows=rows, is_bounded=False, is_finite=False))
        for names in [[]] * bool(disable) + _without_one(disable):
            yield replace(self, options=self.options | {"disable": names})


def _without_one(items):
    return [items[:k] + items[k + 1 :] for k in range(len(items))]
