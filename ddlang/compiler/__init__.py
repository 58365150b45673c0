"""From a problem to a program: one tape, with a bounder for the whole and for each term.

It imports the model, the functions and the kernels, and knows nothing of diagrams or the search.
"""
