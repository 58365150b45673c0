"""Scalar GAMS programs.

`reader` is the way in. It imports `building`, and no other format.
"""
