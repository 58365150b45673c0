"""A choice on one inner expression as a piecewise function of it, which needs no binary."""
