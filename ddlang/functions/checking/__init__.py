"""Looks for points that disprove a declaration: `spot_checks` at load, and `audit` on request.

It imports the declaration's modules. Only `audit` imports `native`, to try the compiled code too.
"""
