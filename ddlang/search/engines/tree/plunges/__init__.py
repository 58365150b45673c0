"""Plunges: the LP tree's loop over fractional integers, compiled. Only `plunger` is loaded before it is due."""
