"""One run from start to end: limits, memory, workers and checkpoints around the search.

It imports the search and the compiler, and prints nothing.
"""
