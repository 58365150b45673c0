"""The Voigt profile: a normal density convolved with a Cauchy density.

It is the real part of F(x + i*gamma), where F(z) is the integral of exp(i*t*z - (sigma*t)^2/2)/pi over t > 0.
"""

import math
from fractions import Fraction
from math import inf, nan, pi
from typing import Any

from ddlang import function

from .._exact import to_mpf

Pair = tuple[float, float]
Triple = tuple[float, float, float]

#: The trapezoid rule with a step of 1/2 is off by exp(-4*pi^2). These serve both of its grids.
_WEIGHTS = tuple(math.exp(-k * k / 16) for k in range(-28, 29))
_SQRT_HALF, _PEAK = math.sqrt(0.5), 1 / math.sqrt(2 * pi)
#: No normal density is higher than this over abs(x).
_HIGHEST = 0.242
#: The profile falls with a width where abs(x) is below both of these multiples, of that width and of the
#: other. It rises where abs(x) is above their sum. Each is where a pure normal or Cauchy density turns.
TURN_IN_SIGMA, TURN_IN_GAMMA = (1.0, 0.57735), (1.0, 1.30693)
#: Rounding x/sigma costs exp(-(x/sigma)^2/2) up to 1,450 times as much, before it underflows.
_ERROR = 2e-12


def _greatest(x: float, lows: Pair, highs: Pair) -> float:
    """The profile is a mixture of normal densities, whose deviations all shrink by `share` at most."""
    share = min(
        lows[0] / highs[0] if lows[0] < highs[0] else 1.0, lows[1] / highs[1] if lows[1] < highs[1] else 1.0
    )
    greatest, widest = _HIGHEST / x if x > 0 else inf, voigt_profile(x, highs[0], highs[1])
    if lows == highs:
        return widest if widest == widest else inf
    if share > 1e-100:
        greatest = min(greatest, (widest + 1e-300) / share)
    if lows[0] + lows[1] > 0:
        nearer = x * share * (1 - 1e-15) if min(share, x * share) > 1e-300 else 0.0
        greatest = min(greatest, voigt_profile(nearer, lows[0], lows[1]))
    if 1e-100 < x < 1e100 and highs[0] < 0.999 * x:
        # A density rises with its deviation until that is x, and few of the mixture are wider.
        wider = 0.8 * highs[1] / math.sqrt((x - highs[0]) * (x + highs[0]))
        greatest = min(greatest, widest + wider * _HIGHEST / x)
    return greatest


def _peak_within(x: float, own: Pair, other: Pair, turn: Pair) -> Pair:
    """The part of a width's range that holds the greatest value."""
    if x <= 0.99 * max(turn[0] * own[0], turn[1] * other[0]):
        return own[0], own[0]
    return (own[1], own[1]) if x >= 1.01 * (turn[0] * own[1] + turn[1] * other[1]) else own


def _bounds(lows: Triple, highs: Triple) -> Pair:
    """It falls with abs(x). With either width it first rises and then falls, so it is least at a corner."""
    near, far, least = max(lows[0], -highs[0], 0.0), max(-lows[0], highs[0]), inf
    sigmas, gammas = (lows[1], highs[1]), (lows[2], highs[2])
    for sigma in sigmas:
        for gamma in gammas:
            value = voigt_profile(far, sigma, gamma) if far + sigma + gamma < inf else 0.0
            # It has no value at its pole.
            least = value if value < least else least
    if not 0 < near < 1e-100:
        sigmas = _peak_within(near, sigmas, gammas, TURN_IN_SIGMA)
        gammas = _peak_within(near, gammas, sigmas, TURN_IN_GAMMA)
    return least if least < inf else 0.0, _greatest(near, (sigmas[0], gammas[0]), (sigmas[1], gammas[1]))


def _moments(deviation: float, rate: float) -> Triple:
    """Bounds on the integrals of t^n*exp(-rate*t - (deviation*t)^2/2)/pi, for n = 2, 3 and 4.

    The square lies above its tangent. That at the peak of the integrand for n = 4 serves all three.
    """
    reach = 8 / (rate + math.sqrt(rate * rate + 16 * deviation * deviation))
    slope = rate + deviation * deviation * reach
    second = 2.001 / pi * math.exp(0.5 * (deviation * reach) ** 2) / slope**3
    return second, 3 * second / slope, 12 * second / slope**2


def _hessian_bound(lows: Triple, highs: Triple) -> tuple[Triple, Triple, Triple]:
    """The derivative in gamma is i*F', and that in sigma is sigma*F''.

    Turning the path of F's integral by an angle up to pi/4 makes it fade with abs(x) too.
    """
    near, sigma, gamma, widest = max(lows[0], -highs[0], 0.0), lows[1], lows[2], highs[1]
    if not (sigma + gamma + near > 1e-30 and widest + gamma + near < 1e30):
        return (inf, inf, inf), (inf, inf, inf), (inf, inf, inf)
    tangent = (
        min(1.0, near / (gamma + 3 * sigma)) * 0.999 if near > 0 and gamma + sigma > 0 else 0.999 * (near > 0)
    )
    secant = math.sqrt(1 + tangent * tangent)
    second, third, fourth = _moments(
        sigma * math.sqrt(1 - tangent * tangent) / secant, (gamma + near * tangent) / secant
    )
    mixed = widest * third
    return (second, mixed, second), (mixed, second + widest * widest * fourth, mixed), (second, mixed, second)


def _exact_voigt_profile(x: Any, sigma: Any, gamma: Any) -> Any:
    import mpmath as mp

    if sigma == gamma == 0:
        if x == 0:
            raise ValueError("a profile without width is infinite at its centre")
        return Fraction(0)
    x, sigma, gamma = map(to_mpf, (x, sigma, gamma))
    # The real part may be far smaller than the imaginary one.
    with mp.extraprec(60 + (max(0, mp.mag(abs(x) + sigma) - mp.mag(gamma)) if gamma else 0)):
        z = mp.mpc(x, gamma)
        if gamma == 0:
            with mp.extraprec(max(0, 2 * mp.mag(x / sigma))):
                value = mp.npdf(x, 0, sigma)
        elif abs(z) ** 2 > 2 * mp.mp.prec * sigma**2:
            total = term = 1j / (mp.pi * z)
            for k in range(1, mp.mp.prec):
                total += (term := term * (2 * k - 1) * (sigma / z) ** 2)
                if abs(term) < mp.eps * abs(total):
                    break
            value = total.real
        else:
            z /= sigma * mp.sqrt(2)
            value = (mp.exp(-z * z) * mp.erfc(-1j * z)).real / (sigma * mp.sqrt(2 * mp.pi))
    return +value


@function(
    domain=(None, (0, inf), (0, inf)),
    bounds=_bounds,
    hessian_bound=_hessian_bound,
    value_range=(0, inf),
    exact=_exact_voigt_profile,
    relative_error=_ERROR,
)
def voigt_profile(x: float, sigma: float, gamma: float) -> float:
    """A normal density of deviation sigma, convolved with a Cauchy density of half width gamma."""
    if sigma <= 1e-9 * max(abs(x), gamma):
        distance = math.hypot(x, gamma)
        return gamma / distance / pi / distance if distance > 0 else nan
    u, v = abs(x) / sigma * _SQRT_HALF, gamma / sigma * _SQRT_HALF
    # Faddeeva's function by the modified trapezoid rule of Matta and Reichel, on the grid further from u.
    offset = u - 0.5 * math.floor(2 * u)
    start = 0 if 0.125 <= offset <= 0.375 else 1
    total = 0.0
    for k in range(start, len(_WEIGHTS), 2):
        total += _WEIGHTS[k] / ((u - 0.25 * (k - 28)) ** 2 + v * v)
    total *= _PEAK / (2 * pi)
    value = total * (v / sigma) if sigma > 1e-100 else total * v / sigma
    if v < 2 * pi and u < 40:
        # What the rule misses of the pole at u + i*v.
        angle, rise = 4 * pi * (offset - 0.25 * start), math.exp(4 * pi * v)
        real, imaginary = 1 - rise * math.cos(angle), rise * math.sin(angle)
        wave = (real * math.cos(2 * u * v) - imaginary * math.sin(2 * u * v)) / (real**2 + imaginary**2)
        half = math.exp(0.5 * (v * v - u * u)) / math.sqrt(sigma)
        value += 2 * _PEAK * wave * half * half if value < inf else 0.0
    return value
