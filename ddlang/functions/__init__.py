"""What is declared about a function, how a model finds it, and how its Python code is called.

The modules here know nothing of models or of the solver. Only `registry` imports `checking`, and none
imports `native`, so a model is read without numba.
"""
