"""What the functions of Python, NumPy and SciPy do to symbols: a table from each of them to its rule."""
