"""Bounds on a sum over data. Each array has a line for each box of a batch, and a column for each data row.

No rounding is directed here. Each step gives way by ROUNDING times the size of its numbers, and NaN
always means that nothing is known.
"""
