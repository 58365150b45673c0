"""Ties names to their declarations, and expands sets, loops and defs into the problem.

`statements` takes each statement through `resolver` and then `expansion`. `advice` warns of the result.
It imports `syntax`, `data`, `model` and `functions`.
"""
