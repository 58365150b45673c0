"""Compile an objective that sums over data into one short tape and its tables."""
