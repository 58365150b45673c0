"""Holds a trace against the function itself."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ddlang.errors import ModelError
from ddlang.functions.registry import Registry
from ddlang.limits.watchdog import expect_users_code
from ddlang.tracing import chance
from ddlang.tracing.evaluation import Evaluation, Floats
from ddlang.tracing.machine import Overdue
from ddlang.tracing.spans import Span
from ddlang.tracing.terms import Op, Term, reachable
from ddlang.tracing.trace import Subject, Trace, trace

#: Points at random, and points made of ends, zeros and ties.
_ORDINARY, _SPECIAL = 8, 12
#: Up to so many more are picked from random tries, for which built-ins are called only so often.
_MOST_RARE, _FEW_TRIES, _MOST_TRIES, _MOST_CALLS = 12, 32, 1000, 2000
_TOLERANCE = 1e-10
#: How many evaluations with noise show what rounding can do at a point.
_TRIALS = 48
#: While a function is traced, the objects that it writes to hold symbols.
_ONE_AT_A_TIME = threading.RLock()


def values_of(trace: Trace, points: Floats, noise: np.random.Generator | None = None) -> Floats:
    """A line of results for each point. It is all NaN where the function has no value."""
    return _values(trace, Evaluation(trace.order, points, noise))


def _values(trace: Trace, found: Evaluation) -> Floats:
    values = np.array([found[term] for term in trace.results]).reshape(-1, len(found[True])).T
    is_valid = found[trace.valid] == 1
    for term, gate in trace.demands.items():
        is_valid &= (found[gate] != 1) | ~np.isnan(found[term])
    return np.where((is_valid & ~np.isnan(values).any(axis=1))[:, None], values, np.nan)


def sample_points(spans: Sequence[Span], ordinary: int = _ORDINARY) -> Floats:
    random, (lower, upper, is_whole) = np.random.default_rng(0), np.array(spans, float).reshape(-1, 3).T
    shape, nearest = (ordinary + _SPECIAL, len(spans)), np.clip(0.0, lower, upper)
    reach = 10 ** random.uniform(-0.5, 1.5, (shape[0], 1)) * (1 + abs(nearest))
    low, high = (
        np.where(np.isinf(lower), nearest - reach, lower),
        np.where(np.isinf(upper), nearest + reach, upper),
    )
    share = random.random(shape)
    points = (1 - share) * low + share * high
    marks = np.broadcast_arrays(low, high, 0.0, 1.0, low / 2 + high / 2, points[:, :1], np.round(points))
    picks = random.integers(len(marks), size=shape)
    picks[-len(marks) :] = np.arange(len(marks))[:, None]
    points[ordinary:] = np.choose(picks, marks)[ordinary:]
    return np.clip(np.where(is_whole, np.round(points), points), lower, upper) + 0.0  # type: ignore[no-any-return]


def points_of_rare_branches(trace: Trace) -> Floats:
    """Points on the sides of tests that few samples take. A test counts even if no result rests on it."""
    spans, order = trace.subject.spans, reachable(trace.tests)
    calls = [part.payload for part in order if isinstance(part, Term) and part.op is Op.CALL]
    count = min(_MOST_TRIES, _MOST_CALLS // (1 + len(calls) + len(order) // 100))
    if not order or count <= _ORDINARY or not all(function.built_in for function in calls):
        return np.empty((0, len(spans)))
    for tries in (min(count, _FEW_TRIES), count):
        points = sample_points(spans, tries)[:tries]
        found = Evaluation(order, points)
        takes = np.array([found[test] == side for test in trace.tests for side in (0, 1)])
        if takes.any(axis=1).all() or tries == count:
            break
    firsts = set(takes.argmax(axis=1).tolist())
    return points[sorted(k for k in firsts if k >= _ORDINARY)[-_MOST_RARE:]]


class Comparison:
    def __init__(self, trace: Trace) -> None:
        self.trace, self._subject = trace, trace.subject
        self.calls = 0
        self._error: Exception | None = None
        #: Points at a pole of the trace, through which floats carry the function to these values.
        self.lost: list[tuple[Floats, Floats]] = []

    def at_samples(self) -> Comparison:
        points = sample_points(self._subject.spans)
        ordinary = np.vstack([points[:_ORDINARY], points_of_rare_branches(self.trace)])
        # The first point comes again, after the function has seen others.
        self.at(np.vstack([ordinary, points[_ORDINARY:], points[:1]]), ordinary=len(ordinary))
        return self

    def at(self, points: Floats, ordinary: int = 0) -> list[Floats]:
        """The function's own values. The first points are `ordinary`, and cannot be at a pole by chance."""
        trace, found = self.trace, Evaluation(self.trace.order, points)
        own = []
        for k, (point, traced) in enumerate(zip(points, _values(trace, found), strict=True)):
            own.append(traced if trace.has_domain and np.isnan(traced).any() else self.call(point))
            has_value, is_traced = np.isfinite(own[-1]).all(), np.isfinite(traced).all()
            if has_value and is_traced and own[-1].shape == traced.shape:
                if (abs(own[-1] - traced) <= _TOLERANCE * abs(traced)).all():
                    continue
            elif not (has_value or is_traced) or found.overflows[k]:
                continue
            if not self._is_rounding(point, own[-1], traced):
                if not (has_value and not is_traced and k >= ordinary and found[trace.valid][k] != 0):
                    raise self._mismatch(point, own[-1], traced)
                self.lost.append((point, own[-1]))
        return own

    def call(self, point: Floats) -> Floats:
        """NaN if it raises an exception."""
        self.calls, self._error = self.calls + 1, None
        with _ONE_AT_A_TIME, np.errstate(all="ignore"):
            try:
                return _flattened(self._subject.function(*self._subject.arrange(point.copy())))
            except ModelError:
                raise
            except Exception as error:
                self._error = error
                return np.full(len(self.trace.results), np.nan)

    def _is_rounding(self, point: Floats, own: Floats, traced: Floats) -> bool:
        """Whether the last digits of the operations could explain the difference, as at a tie."""
        trials = values_of(self.trace, np.tile(point, (_TRIALS, 1)), np.random.default_rng(0))
        trials = np.vstack([traced, trials])
        finite = trials[np.isfinite(trials).all(axis=1)]
        if not np.isfinite(own).all():
            return len(finite) < len(trials) or isinstance(self._error, OverflowError)
        if not len(finite) or own.shape != traced.shape:
            return False
        least, greatest = finite.min(axis=0), finite.max(axis=0)
        room = 4 * (greatest - least) + _TOLERANCE * abs(own) + 1e-300
        return bool(((least - room <= own) & (own <= greatest + room)).all())

    def _mismatch(self, point: Floats, own: Floats, traced: Floats) -> ModelError:
        error, again = self._error, self.call(point)
        if not np.array_equal(own, again, equal_nan=True):
            reason = f"it is random, or keeps state that matters: at {_shown(point)} it gave {_shown(own)}"
            return self._subject.refusal(f"{reason} and then {_shown(again)}", hint=chance.SAME_EACH_TIME)
        does = f"raises {type(error).__name__}: {error}" if error else f"gives {_shown(own)}"
        traced_text = _shown(traced) if np.isfinite(traced).all() else "no value"
        reason = f"at {_shown(point)} its trace has {traced_text}, but it {does}"
        may_keep_state = not error and np.isfinite(traced).all()
        return self._subject.refusal(reason + "; it may keep state from earlier calls" * bool(may_keep_state))


def compared(subject: Subject, registry: Registry, deadline: float = math.inf) -> Comparison:
    """Trace a function, and hold the trace against it at sample points."""
    expect_users_code()
    try:
        with _ONE_AT_A_TIME:
            found = trace(subject, registry, deadline)
    except Overdue:
        raise subject.refusal("that takes longer than the time limit", hint="Give it more time.") from None
    return Comparison(found).at_samples()


def _flattened(result: Any) -> Floats:
    if isinstance(result, list | tuple):
        return np.concatenate([np.empty(0), *map(_flattened, result)])
    values = np.asarray(np.nan if result is None else result)
    return np.full(values.size, np.nan) if values.dtype.kind == "c" else values.astype(float).ravel()


def _shown(values: Floats) -> str:
    text = ", ".join([*(f"{x:.12g}" for x in values[:6]), *["..."] * (len(values) > 6)])
    return text if len(values) == 1 else f"[{text}]"
