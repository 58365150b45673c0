"""Data for sets and params, from files and Python's objects, and the decoding of any text file.

`loading` is the way in for `load`. It imports `syntax` for the nodes that it makes, and never `semantics`.
"""
