"""The least value of sign*f(x) - slope*x on one span: what every bound on a function comes from."""

from __future__ import annotations

from ddlang.numerics.intervals import Interval, divide_by_positive
from ddlang.numerics.jit import Record, routine
from ddlang.numerics.rounding import INF, add_down, add_up, mul_down, mul_up
from ddlang.numerics.spans import Span, end_slope_bounds, has_derivative, slope_bounds, value_bounds
from ddlang.numerics.tape import STRAIGHT, UNKNOWN

_MOST_STEPS = 60


@routine
def _slopes_near_chord(function: Record, span: Span) -> Interval:
    """A bound on the second derivative keeps every slope on the span close to that of a chord."""
    left, right, share = span.left, span.right, 0.5
    first, last = (span.left_lower, span.left_upper), (span.right_lower, span.right_upper)
    width = add_up(add_up(right, -left), 2 * span.fuzz)
    if not width < INF:
        return -INF, INF
    if span.left_twin != span.left_twin or span.right_twin != span.right_twin:
        left, right, share = 0.75 * left + 0.25 * right, 0.25 * left + 0.75 * right, 1.0
        if not span.left + span.fuzz < left < right < span.right - span.fuzz:
            return -INF, INF
        first, last = value_bounds(function, left), value_bounds(function, right)
    shortest = add_down(add_down(right, -left), -2 * span.fuzz)
    longest = add_up(add_up(right, -left), 2 * span.fuzz)
    least, most = add_down(last[0], -first[1]), add_up(last[1], -first[0])
    if not (shortest > 0 and most - least < INF):
        return -INF, INF
    least, most = divide_by_positive(least, most, shortest, longest)
    doubt = mul_up(function.bend, mul_up(share, width))
    return add_down(least, -doubt), add_up(most, doubt)


@routine
def declared_slopes(function: Record, span: Span) -> Interval:
    """The difference quotients that the direction and the bounds on the derivatives allow."""
    lower = 0.0 if span.direction > 0 else -function.lipschitz
    upper = 0.0 if span.direction < 0 else function.lipschitz
    if function.has_bend and span.curvature == UNKNOWN:
        low, high = _slopes_near_chord(function, span)
        return max(lower, min(low, upper)), min(upper, max(high, lower))
    return lower, upper


@routine
def _tilt(sign: float, slope: float, bounds: Interval) -> Interval:
    lower, upper = bounds if sign > 0 else (-bounds[1], -bounds[0])
    return add_down(lower, -slope), add_up(upper, -slope)


@routine
def _tilted_value(sign: float, slope: float, x: float, lower: float, upper: float) -> float:
    value = lower if sign > 0 else -upper
    if slope == 0:
        return value
    if abs(x) == INF and (slope > 0) == (x > 0):
        return -INF
    return add_down(value, mul_down(-slope, x))


@routine
def _least_above_cone(
    left: float, at_left: float, descent: float, right: float, at_right: float, ascent: float, fuzz: float
) -> float:
    """The least value of a function that lies above one line from each end of [left, right]."""
    if descent >= 0:
        return at_left
    if ascent <= 0:
        return at_right
    width = add_up(right, -left)
    if descent == -INF or ascent == INF or width == INF or min(at_left, at_right) == -INF:
        width = add_up(width, 2 * fuzz)
        from_left = add_down(at_left, mul_down(descent, width))
        return max(from_left, add_down(at_right, mul_down(-ascent, width)))
    # Any point will do for a valid bound: on each side of it one of the lines is lowest there.
    crossing = left + (at_left - at_right + ascent * width) / (ascent - descent)
    crossing = min(crossing, right) if crossing > left else left
    from_left = add_down(at_left, mul_down(descent, add_up(add_up(crossing, -left), fuzz)))
    return min(from_left, add_down(at_right, mul_down(-ascent, add_up(add_up(right, -crossing), fuzz))))


@routine
def _next_trial(left: float, descent: float, right: float, ascent: float, step: int) -> float:
    if left == -INF or right == INF:
        known = right if right < INF else left if left > -INF else 0.0
        reach = (1 + abs(known)) * 1e-5 * 8.0**step
        return known - reach if left == -INF else known + reach
    share = descent / (descent - ascent) if descent > -INF and ascent < INF and step % 3 < 2 else 0.5
    share = min(0.95, max(0.05, share))
    return left * (1 - share) + right * share


@routine
def _end_slopes(function: Record, span: Span, at_left: bool) -> Interval:
    """A user's derivative may give the neighbour's slope at a kink, and a rounding error away from it too."""
    if function.may_have_kinks and has_derivative(function) and span.curvature != STRAIGHT:
        return -INF, INF
    return end_slope_bounds(function, span, at_left)


@routine
def _least_of_convex(
    function: Record, span: Span, sign: float, slope: float, hint: float, slack: float
) -> float:
    """Close in on the minimum with tangents, until only `slack` of the first uncertainty is left."""
    left, right = span.left, span.right
    at_left = _tilted_value(sign, slope, left, span.left_lower, span.left_upper)
    descent = _tilt(sign, slope, _end_slopes(function, span, True))[0]
    if descent >= 0:
        return at_left
    at_right = _tilted_value(sign, slope, right, span.right_lower, span.right_upper)
    ascent = _tilt(sign, slope, _end_slopes(function, span, False))[1]
    best, allowed, trial = -INF, -1.0, hint
    for step in range(_MOST_STEPS):
        best = max(best, _least_above_cone(left, at_left, descent, right, at_right, ascent, span.fuzz))
        uncertainty = min(at_left, at_right) - best
        if ascent <= 0 or uncertainty <= max(allowed, 1e-13 * abs(best) if best > -INF else 0.0):
            break
        if allowed < 0 and uncertainty < INF:
            allowed = slack * uncertainty
        if not left < trial < right:
            trial = _next_trial(left, descent, right, ascent, step)
        if not left + span.fuzz < trial < right - span.fuzz:
            break
        lower, upper = value_bounds(function, trial)
        value = _tilted_value(sign, slope, trial, lower, upper)
        least, greatest = _tilt(sign, slope, slope_bounds(function, span, trial))
        if greatest < 0:
            left, at_left, descent = trial, value, least
        elif least > 0:
            right, at_right, ascent = trial, value, greatest
        else:
            ahead, behind = add_up(right, -trial) + 2 * span.fuzz, add_up(trial, -left) + 2 * span.fuzz
            loss = min(mul_down(least, ahead), mul_down(-greatest, behind))
            best = max(best, add_down(value, loss))
            # A stationary point: only a bracket that is still wide is worth more steps.
            if -loss <= 1e-10 * (1 + abs(value)) or (loss > -INF and not has_derivative(function)):
                break
            trial += (1e-6 if ahead > behind else -1e-6) * (1 + abs(trial)) * 2.0**step
    return best


@routine
def least_on_span(
    function: Record, span: Span, sign: float, slope: float, hint: float, slack: float
) -> float:
    """A lower bound on sign*f(x) - slope*x over the span. `hint` may be near the minimizer, or NaN."""
    at_left = _tilted_value(sign, slope, span.left, span.left_lower, span.left_upper)
    at_right = _tilted_value(sign, slope, span.right, span.right_lower, span.right_upper)
    descent, ascent = _tilt(sign, slope, declared_slopes(function, span))
    is_straight, is_point = span.curvature == STRAIGHT, span.left == span.right and span.fuzz == 0
    if is_straight and span.right - span.left == INF:
        # A line along the span itself is level, and only the finite end shows its height.
        low, high = _tilt(sign, slope, end_slope_bounds(function, span, True))
        descent, ascent = max(descent, low), min(ascent, high)
    if descent >= 0 or ascent <= 0:
        least = max(at_left if descent >= 0 else -INF, at_right if ascent <= 0 else -INF)
    elif is_point or span.curvature == -sign or (is_straight and span.right - span.left < INF):
        least = min(at_left, at_right)
    elif span.curvature == sign or is_straight:
        least = _least_of_convex(function, span, sign, slope, hint, slack)
    else:
        least = _least_above_cone(span.left, at_left, descent, span.right, at_right, ascent, span.fuzz)
    return least if span.fuzz == 0 else add_down(least, -2 * span.fuzz * abs(slope))
