"""What runs, and for how long: the price of each step, the thresholds, and the names of techniques.

It imports nothing of ours.
"""
