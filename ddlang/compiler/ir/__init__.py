"""The compiled form: shared nodes, exact constants, rows over them, and their layout as a tape.

It imports no other part of the compiler.
"""
