import math

from ddlang import function

SHIFT = 1.0


@function(domain=(0, 100), monotone="increasing", lipschitz=1, native=False)
def toll(x):
    return math.sqrt(SHIFT + x)
