"""The .mps format, fixed or free, with the usual sections for quadratic terms, sets and indicators."""
