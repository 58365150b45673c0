"""Restate a model without a freedom that it has: to shift a phase, to scale, to turn or to relabel."""
