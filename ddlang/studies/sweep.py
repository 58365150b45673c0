"""A solve for each value of a param. Each starts from the last point, with the engine that proved it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from numbers import Integral, Real
from typing import Any

from ddlang.errors import ModelError
from ddlang.limits.clock import PartStatistics
from ddlang.result import Result
from ddlang.search.options import Options, shown
from ddlang.search.outcome import Status

Value = int | float | str

_MOST_VALUES = 10_000
_FORMS = "Write NAME=A,B,C or NAME=FROM:TO:COUNT."
#: Each of these names a file that belongs to one model.
_OF_ONE_RUN = ("certificate", "checkpoint", "resume", "known_point")


class SweepError(ModelError):
    """A value could not be solved for. `result` has the runs before it."""

    result: Result


class Sweep:
    def __init__(self, asked: Any, options: Options) -> None:
        """`asked` is the flag's text, or a mapping from one name to its values."""
        self.name, self.values = _name_and_values(asked)
        self.runs: list[Result] = []
        for name in _OF_ONE_RUN:
            if getattr(options, name) is not None:
                hint = f"Run a value that needs one on its own, with --set {self.name}=VALUE."
                raise ModelError(
                    f"a sweep cannot have --{name.replace('_', '-')}, which is for one run", hint=hint
                )

    def run(
        self, solve: Callable[[str, Value, Result | None], Result], is_stopped: Callable[[], bool]
    ) -> Result:
        """`solve` gets the name, a value, and the last run that had a point."""
        last: Result | None = None
        for value in self.values:
            try:
                self.runs.append(replace(solve(self.name, value, last), value=value))
            except ModelError as fault:
                if not self.runs:
                    raise
                error = SweepError(f"for {self.name} = {value}, {fault.message}", fault.position, fault.hint)
                error.result = self.result()
                raise error from None
            last = last if self.runs[-1].solution is None else self.runs[-1]
            if is_stopped() or self.runs[-1].status == "interrupted":
                break
        return self.result()

    def result(self, in_hand: Result | None = None) -> Result:
        """`in_hand` is the answer for the next value, if that is the last that there will be."""
        runs = self.runs + ([] if in_hand is None else [replace(in_hand, value=self.values[len(self.runs)])])
        counts = Counter(run.status for run in runs)
        unsettled = [status for status in counts if status not in ("optimal", "infeasible", "unbounded")]
        status: Status = "interrupted"
        if len(runs) == len(self.values) and "interrupted" not in counts:
            status = unsettled[0] if unsettled else "optimal" if "optimal" in counts else runs[0].status
        tally = [f"{count:,} {name}" for name, count in counts.items()]
        tally += [f"{len(self.values) - len(runs):,} not run"] * (len(runs) < len(self.values))
        closing_gap = max((run._closing_gap or 0.0 for run in runs), default=0.0)
        is_plain = counts["optimal"] == len(self.values)
        return Result(
            status, nodes=sum(run.nodes for run in runs), seconds=sum(run.seconds for run in runs),
            assumes=sorted({name for run in runs for name in run.assumes}),
            message="" if is_plain else f"of the values of {self.name}: {', '.join(tally)}",
            _statistics=_summed(runs), _closing_gap=closing_gap or None,
            changes=runs[0].changes if runs else None, sweep=self.name, runs=runs,
        )  # fmt: skip


def _summed(runs: list[Result]) -> dict[str, PartStatistics]:
    total: dict[str, PartStatistics] = {}
    for run in runs:
        for name, part in run._statistics.items():
            old = total.get(name, PartStatistics(0.0, {}))
            counts = dict(Counter(old.counts) + Counter(part.counts))
            total[name] = PartStatistics(old.seconds + part.seconds, counts, old.work + part.work)
    return total


def _name_and_values(asked: Any) -> tuple[str, list[Value]]:
    hint = 'Give one param with its values, such as {"demand": [300, 400]}.'
    if isinstance(asked, str):
        name, _, given = (part.strip() for part in asked.partition("="))
        if not (name and given):
            raise ModelError(f"cannot read the sweep {shown(asked)}", hint=_FORMS)
    elif hasattr(asked, "items") and len(asked) == 1:
        ((name, given),) = asked.items()
    else:
        raise ModelError(f"sweep is {shown(asked)}", hint=hint)
    if not (isinstance(name, str) and isinstance(given, Iterable) and getattr(given, "shape", 1) != ()):
        raise ModelError(f"sweep is {shown(asked)}", hint=hint)
    values = (
        _from_text(given) if isinstance(given, str) else list(map(_plain, islice(given, _MOST_VALUES + 1)))
    )
    if not 0 < len(values) <= _MOST_VALUES:
        raise ModelError(f"a sweep takes from 1 to {_MOST_VALUES:,} values of {name}")
    return name, values


def _plain(value: Any) -> Value:
    if isinstance(value, str | Integral):
        return str(value) if isinstance(value, str) else int(value)
    if isinstance(value, Real) and not math.isnan(value):
        # JSON has no infinite number.
        return float(value) if math.isfinite(value) else str(float(value))
    raise ModelError(f"a sweep cannot take the value {shown(value)}", hint="Give numbers, or texts.")


def _exact(text: str) -> Fraction | None:
    """The value of a decimal of ordinary size."""
    with suppress(ValueError):
        if "_" not in text and (1e-300 < abs(float(text)) < 1e300 or not text.strip("+-.0")):
            return Fraction(text)
    return None


def _number(value: Fraction) -> int | float:
    return int(value) if value.denominator == 1 else float(value)


def _from_text(text: str) -> list[Value]:
    if ":" in text and "," not in text:
        parts = [_exact(part.strip()) for part in text.split(":")]
        if len(parts) != 3 or None in parts:
            raise ModelError(f"cannot read the sweep over {shown(text)}", hint=_FORMS)
        first, last, count = (part or Fraction(0) for part in parts)
        if count.denominator != 1 or not (2 <= count <= _MOST_VALUES or (count == 1 and first == last)):
            hint = f"The last number counts the values, and is no step. Give from 2 to {_MOST_VALUES:,}."
            raise ModelError(f"a sweep cannot have {float(count):g} values", hint=hint)
        return [_number(first + (last - first) * k / (count - 1 or 1)) for k in range(int(count))]
    words = [word.strip() for word in text.split(",")]
    if not all(words):
        raise ModelError(f"the sweep over {shown(text)} has an empty value", hint=_FORMS)
    # A member such as 007 is text, and so is an expression such as 1/3.
    return [
        word
        if (value := _exact(word)) is None or (word[0] == "0" and word[1:2].isdigit())
        else _number(value)
        for word in words
    ]
