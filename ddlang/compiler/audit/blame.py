"""Find the steps of presolve that make a compiled model disagree with the typed one, and do without them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import TypeVar

from ddlang.compiler.audit.comparison import Comparison
from ddlang.compiler.layout import Layout
from ddlang.compiler.presolve import rounds_of, step_names
from ddlang.compiler.presolve.kernel_sums import first_draft
from ddlang.compiler.presolve.rebuild import WrongSteps
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Matrix
from ddlang.tuning.techniques import plain_name

Answer = TypeVar("Answer")


def without_wrong_steps(
    attempt: Callable[[tuple[str, ...]], Answer], notify: Callable[[str], None]
) -> tuple[Answer, list[WrongSteps]]:
    """Start again, with more steps switched off, for as long as an audit finds one that is wrong."""
    faults: list[WrongSteps] = []
    while True:
        dropped = tuple(plain_name(step) for fault in faults for step in fault.steps)
        try:
            return attempt(dropped), faults
        except WrongSteps as fault:
            if set(map(plain_name, fault.steps)) <= set(dropped):
                raise
            notify(f"warning: {fault.message}. The run starts again without it.")
            faults.append(fault.with_traceback(None))


def steps_to_blame(problem: Problem, steps: Sequence[str], points: Matrix) -> list[str]:
    """Put the steps back one at a time, and leave out each with which the points show a fault.

    It is empty if they show one with no step at all.
    """

    def is_sound(kept: Collection[str]) -> bool:
        disabled = [plain_name(name) for name in step_names() if name not in kept]
        rounds = list(rounds_of(first_draft(problem, disabled, Clock()), disabled, Clock()))
        layout = Layout(rounds[-1].new, len(problem.variables))
        return Comparison(problem, rounds[0], layout).first_fault(points) is None

    kept: list[str] = []
    if not is_sound(kept):
        return []
    for step in sorted(steps, key=step_names().index):
        kept += [step] * is_sound([*kept, step])
    # If the fault will not show again, no step is above suspicion.
    return [step for step in steps if step not in kept] or list(steps)
