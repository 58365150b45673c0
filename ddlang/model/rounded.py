"""Numbers that were rounded before we saw them, as 1/3 is by a spreadsheet and 0.1 + 0.2 by Python."""

from __future__ import annotations

import math
import sys
from fractions import Fraction

#: People type shorter numbers on purpose, and programs write at least this many digits.
_LEAST_DIGITS = 12
#: What a few floating-point operations can lose, as a share of their result.
_FEW_ULPS = 4 * sys.float_info.epsilon


def doubt_of(number: Fraction | int) -> float:
    """How far the number that a decimal stands for may be from it. Whole numbers and short ones are exact."""
    top, bottom = number.as_integer_ratio()
    top = abs(top)
    if bottom == 1 or top.bit_length() + 3 * bottom.bit_length() < 3 * _LEAST_DIGITS:
        return 0.0
    twos = (bottom & -bottom).bit_length() - 1
    fives = round(math.log(bottom >> twos, 5))
    places = max(twos, fives)
    if 5**fives << twos != bottom or top * 10**places // bottom < 10 ** (_LEAST_DIGITS - 1):
        return 0.0
    size = top / bottom if top.bit_length() - bottom.bit_length() < 1000 else 0.0
    return math.nextafter(max(10.0**-places, _FEW_ULPS * size), math.inf)
