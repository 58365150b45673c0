"""What holds a gap, where there is no LP to ask: the terms with the most nonlinear operations and integers.

It only reads the model as typed and calls no function, so the watchdog can ask while a search is stuck.
"""

from __future__ import annotations

from collections import Counter

from ddlang.model.excerpts import Excerpt, Excerpts, by_shape, integer_excerpt
from ddlang.model.graph import Expression, Operator
from ddlang.model.problem import Problem
from ddlang.search.outcome import Obstacle

#: So many are listed at most, and after the first only those with this share.
MOST_OBSTACLES, LEAST_SHARE = 5, 0.05
#: A long model is judged by so many of its nodes, and a long text is not searched for the term as typed.
_SAMPLE, _LONGEST_TEXT = 2000, 100_000
_SAMPLE_STEP = (5**0.5 - 1) / 2
_ADVICE = (
    "No LP has shown where the gap lies, so the terms are ranked by their numbers of operations. "
    "A longer run or a smaller instance may show more."
)


def obstacles_by_count(problem: Problem) -> list[Obstacle]:
    nodes, counts = problem.nodes(), Counter[Excerpt]()
    if len(nodes) > _SAMPLE:
        # An even step could keep time with the model's own periods.
        nodes = tuple(nodes[int(k * _SAMPLE_STEP % 1 * len(nodes))] for k in range(_SAMPLE))
    excerpts = Excerpts(problem.variables, _LONGEST_TEXT)
    for node in nodes:
        if _is_nonlinear(node) and node.position:
            counts[excerpts.term_of(node)] += 1
        elif node.operator is Operator.VARIABLE and (one := problem.variables[node.payload]).integer:
            counts[integer_excerpt(one)] += 1
    if len(counts) > MOST_OBSTACLES:
        counts = Counter(
            {term: sum(each) for term, each in by_shape({t: [n] for t, n in counts.items()}).items()}
        )
    shares = [(term, count / counts.total()) for term, count in counts.most_common(MOST_OBSTACLES)]
    return [
        obstacle(term, share, None if rank else _ADVICE)
        for rank, (term, share) in enumerate(shares)
        if not rank or share >= LEAST_SHARE
    ]


def obstacle(term: Excerpt, share: float, advice: str | None) -> Obstacle:
    """The share is rounded down, so that those of a list add up to at most 1."""
    return Obstacle(
        term.position and str(term.position), term.text, max(int(1e4 * share + 1e-6), 1) / 1e4, advice
    )


def _is_nonlinear(node: Expression) -> bool:
    if node.operator is Operator.PRODUCT:
        return not any(operand.is_constant for operand in node.operands)
    if node.operator is Operator.QUOTIENT:
        return not node.operands[1].is_constant
    return node.operator in (Operator.POWER, Operator.CALL) and not node.is_constant
