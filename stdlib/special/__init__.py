"""Built-in functions that are read and compiled only when a model calls them.

Each file declares the one function that it is named after. A user's function of that name comes first.
"""
