"""Reads a .ddm model into a problem: `syntax` parses it, `semantics` expands it, and `data` reads its tables.

`reader` is the way in. It imports `model` and `functions`, and nothing of the solver.
"""
