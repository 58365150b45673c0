"""Plunges: the LP tree's loop over fractional integers, in a kernel that is loaded when first needed."""
