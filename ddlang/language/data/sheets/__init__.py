"""Delimited text as people save it: `cells` splits it, and `params` and `members` read it.

It imports the modules of `data`, but for `loading` and `objects`.
"""
