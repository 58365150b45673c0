"""Bounders: all that engines and diagrams learn of a term. They import `ir` and `calculus`."""
