"""Finds a certificate for a bound that the solver has reached. It may import the checker, and no engine.

Floats and HiGHS suggest each step, and the checker's rules say what follows from it. Nothing here is trusted.
"""
