"""AMPL's .nl models, which Pyomo and JuMP write too, and the .sol files that answer them.

`reader` and `sol` are the ways in. It imports `building`, and no other format.
"""
