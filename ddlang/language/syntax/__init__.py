"""Text to a syntax tree, with a message for each mistake. It knows nothing of what a name means.

It imports `values` and `limits`. The tree names the types of `semantics` for its annotations only.
"""
