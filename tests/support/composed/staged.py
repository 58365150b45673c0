"""Random models over stages: one term with new numbers on each link of a tree, and rows across them."""

import json
import math
from dataclasses import dataclass
from fractions import Fraction
from random import Random
from unittest import mock

from support.composed.draft import SHAPES, SMOOTH, Draft
from support.composed.trial import Trial

from ddlang.diagrams.stages import structure
from ddlang.diagrams.stages.sweeps import chain
from ddlang.search import portfolio
from ddlang.search.core.incumbent import Incumbent
from ddlang.search.engines import ENGINES
from ddlang.tuning import thresholds

#: The earlier variables that variable k is tied to.
_LINKS = {
    "chain": lambda k, _: [k - 1],
    "star": lambda k, _: [0],
    "tree": lambda k, random: [random.randrange(k)],
    "band": lambda k, _: [k - 1, max(0, k - 2)],
    "parts": lambda k, _: [k - k % 2],
    "stock": lambda k, _: [k - 1],
    "blocks": lambda k, _: [k],
}
_FAMILIES = ["plain"] * 4 + ["polynomials", "kinks and jumps", "dropped domains", "quotients"] * 2 + [*SHAPES]
#: The arcs may double in each round, so the node limit alone would leave some runs long.
_MOST_BYTES = 400_000
#: The box search would otherwise finish before they start.
_DIAGRAMS_FIRST = sorted(ENGINES, key=lambda kind: kind.name not in ("chain diagram", "stage diagram"))
OTHER_ENGINES = [kind.name for kind in ENGINES if kind.name != "stage diagram"]


def _variable(draft, most_values, shift):
    """Its name, less the shift."""
    if draft.chance(draft.continuous_share):
        lower, upper = draft.pick((0, 1), (0, 2), (-1, 1), (-2, 2), (1, 3), (-3, 0))
        grid = [shift + lower + Fraction(k * (upper - lower), most_values) for k in range(most_values + 1)]
        one = draft.variable("x", grid[0], grid[-1], grid)
    else:
        lower = shift + draft.pick(0, 0, 1, -1, -2)
        one = draft.integer("x", lower, lower + draft.random.randint(1, most_values - 1))
    draft.shared.append(one)
    return draft.shifted(one.name, -shift)


def _stock(draft, before, flow, shape):
    """Presolve eliminates it, and the diagram may take it back as a state."""
    text = draft.fill(shape, X=before, Y=flow)
    near, is_finite = round(draft.value(text) or 0), draft.model.is_finite
    ends = near - draft.pick(0, 1, 3), near + draft.pick(1, 3)
    name = draft.variable("s", *ends, at=draft.value(text) or 0, is_finite=is_finite, formulas=(text,)).name
    draft.row([name, draft.scaled(text, "-1")], "==", 0, solved_for=name)
    return name


def staged_model(seed):
    """A model, and the name of its tree."""
    draft = Draft(f"staged {seed}")
    tree, budgets = draft.pick(*_LINKS), draft.pick(0, 0, 0, 0, 1, 1, 2, 3)
    budgets = max(budgets, tree == "blocks")
    most_values = (
        draft.pick(2, 4) if budgets or tree in ("band", "tree", "stock") else draft.pick(2, 4, 4, 16)
    )
    shift, size = draft.pick(*[0] * 9, 10**7), draft.pick(*[""] * 8, "1e9", "1e17")
    cost, row = (draft.pick(*SHAPES[draft.pick(*_FAMILIES)]) for _ in range(2))
    stock = draft.pick("X + Y", "X + Y - 1", "X/2 + K*Y", "X - X*Y/4 + Y", "max(X - 1, 0) + Y")
    alike = {"F": draft.pick(*SMOOTH, "sqrt", "log", "abs", "floor"), "G": draft.pick(*SMOOTH)}
    alike |= {"E": draft.pick("2", "3", "-1", "0.5"), "R": draft.pick("<", "==", ">=")}
    share_of_rows, has_ties, is_huge = draft.pick(0, 0.3, 1), draft.chance(0.2), draft.chance(0.08)
    count, is_uniform, start = draft.random.randint(5, 9), draft.chance(0.3), draft.random.getstate()
    names = [_variable(draft, most_values, shift)]
    for k in range(1, count):
        tied = _LINKS[tree](k, draft.random)
        if is_uniform:
            # The same draws give equal stages, which share a memo or are sorted.
            draft.random.setstate(start)
        own = _variable(draft, most_values, shift)
        if is_uniform:
            draft.random.seed(seed)
        names.append(_stock(draft, names[-1], own, stock) if tree == "stock" else own)
        a, b, c = names[tied[0]], own if tree == "stock" else names[k], names[tied[-1]]
        link = alike | {"U": draft.pick(a, f"({a} + A)"), "V": b, "W": c, "X": a, "Y": b}
        link |= {"P": f"({a} + {draft.pick(3, 4)})", "Q": f"({b} + 4)", "S": draft.vanishing(b)}
        link = {letter: draft.fill(text) if letter == "U" else text for letter, text in link.items()}
        for shape in (cost, "A*Y*W", "A*Y")[: 1 if has_ties else 3]:
            if draft.value(text := draft.fill(shape, **link)) is not None or draft.chance(0.1):
                draft.cost(text if has_ties else draft.scaled(text))
        if draft.chance(share_of_rows * is_huge):
            draft.row(
                [f"1e120*cos({a}*{b}/1000)", f"1e118*({a} + {b})"],
                "<=",
                10**120 + 10**118 * math.ceil(float(draft.value(f"{a} + {b}") or 0)),
            )
        if size:
            # These cancel, but only across two bags.
            draft.cost(f"{size}*(abs({a} + 9) - abs({b} + 9))")
            draft.cost(f"{size}*({b} - {a})")
        if draft.chance(share_of_rows) and draft.value(text := draft.fill(row, **link)) is not None:
            draft.row_by_anchor([text, draft.scaled(c)])
    for _ in range(budgets):
        shape = draft.pick("X", "X", "2*X", "X^2", "abs(X - 1)", "A*X")
        draft.row_by_anchor([draft.fill(shape, X=name) for name in names])
    draft.cost(draft.pick("0", "7", "-0.1", "1e6"))
    # The oracle adds costs in floats.
    draft.model.is_finite &= size != "1e17" and not is_huge
    return draft.model, tree


@dataclass(frozen=True)
class StagedTrial(Trial):
    """Its `motifs` also say if wide rows are "summed", a chain is "swept", and it is "blind" to points."""

    @classmethod
    def of(cls, seed, motif=None):
        (model, tree), random = staged_model(seed), Random(f"options {seed}")
        is_alone = random.random() < 0.7
        options = {"gap": 1e-6 if model.is_finite else 1e-3, "node_limit": 50 if is_alone else 200}
        if random.random() < 0.4:
            options |= {
                "width": random.choice((1, 2, 5)),
                "merge": random.choice(("ranges", "lowest", "none")),
            }
        spared = random.choice([[], [], [], ["second order"], ["monotonicity"], ["elimination"]])
        spared += ["monotone variables"] * (random.random() < 0.5)
        motifs = [tree] + [word for word in ("summed", "blind") if is_alone and random.random() < 0.3]
        motifs += ["swept"] * (Random(f"swept {seed}").random() < 0.5 or motif == "swept")
        trial = cls(model, options | {"disable": OTHER_ENGINES * is_alone + spared}, motifs)
        # A known point is followed in floats, which cannot judge terms of that size.
        is_followed = random.random() < 0.5 and "1e17" not in str(model)
        if is_followed and (point := trial.best.point) and all(map(_is_a_float, point.values())):
            trial.options["known_point"] = json.dumps({name: float(x) for name, x in point.items()})
        return trial

    def run(self):
        """A good point hides a bound that is too high, so some runs get none."""
        offer = (lambda *_: False) if "blind" in self.motifs else Incumbent.offer
        with (
            mock.patch.multiple(thresholds, STAGES_FOR_A_PRICE=0, ROOMY_BYTES=_MOST_BYTES, HEAD_START=0.0),
            mock.patch.object(thresholds, "STAGES_FOR_SWEEPS", 0 if "swept" in self.motifs else math.inf),
            mock.patch.object(chain, "_SHARE_OF_WIDE_STATES", 1.0),
            mock.patch.object(portfolio, "ENGINES", _DIAGRAMS_FIRST),
            mock.patch.object(
                structure, "_are_counts", lambda _, rows: len(rows) < 3 and "summed" in self.motifs
            ),
            mock.patch.object(Incumbent, "offer", offer),
        ):
            return super().run()


def _is_a_float(x):
    return isinstance(x, int | Fraction) and float(x) == x
