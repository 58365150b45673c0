"""Compiled kernels over a tape, with outward rounding. They import nothing of the model."""
