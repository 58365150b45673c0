"""A simplex method for LPs that differ little from the last one. It imports only `numerics`.

Its answers are hints. Whoever needs a bound proves it from the multipliers.
"""
