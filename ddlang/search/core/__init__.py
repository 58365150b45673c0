"""What all engines share: the best point, the ways to offer one, and subproblems.

It imports no other part of the search but its options.
"""
