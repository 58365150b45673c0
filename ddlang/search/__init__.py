"""Branch and bound: engines, the techniques that plug into them, and the portfolio that runs them.

It learns of terms through the compiler's bounders, and knows nothing of processes or files.
"""
