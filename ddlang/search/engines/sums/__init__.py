"""The search of an objective that sums over data."""
