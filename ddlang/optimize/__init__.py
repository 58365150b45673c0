"""`minimize`, `curve_fit` and `roots`: SciPy's calls, traced. It may import `api` and below."""
