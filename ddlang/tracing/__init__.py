"""Runs a Python function on symbols, and records what it computes. It may import `model` and `functions`.

An interpreter follows the function's bytecode down both sides of each branch, and joins the paths where they
meet again (symbolic execution with state merging). It needs no source text, and patches no module.
"""
