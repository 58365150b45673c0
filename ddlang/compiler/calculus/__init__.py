"""Terms as formulas again: their shapes, their derivatives by sympy, and their text. It imports `ir`."""
