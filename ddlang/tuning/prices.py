"""The counted work of each basic step. Turns and budgets are measured in it, so that runs repeat.

The unit is about a second on one core. The prices were fitted to the seconds that `--stats` shows beside
the work; being off by a factor of two only shifts the engines' shares a little.
"""

#: One pass of intervals over a tape: for each node, operand, built-in function and black box.
NODE, OPERAND, FUNCTION, BLACK_BOX = 1.8e-8, 1.2e-8, 1e-7, 4e-6
#: Going from Python into a kernel or numpy a few times.
CALL = 6e-5
#: Compiling one node in a round of presolve, and laying it out for an engine.
COMPILED_NODE, LAID_OUT_NODE = 5e-5, 2e-5
#: Expanding and compiling one row of a sum over data.
EXPANDED_ROW = 1.5e-3
#: An exact check of a point, for each expression of the model.
CHECKED_EXPRESSION = 1e-5
#: Each number that the simplex kernel works on.
SIMPLEX = 1e-9
#: An LP of HiGHS: each run, each entry of its matrix, each pivot, and each row and column in a pivot.
LP_RUN, LP_ENTRY, LP_PIVOT, LP_LINE = 4e-4, 3e-7, 8e-6, 1.2e-8
#: One multiplication in dense linear algebra, and one number in a pass of numpy.
FLOP, NUMBER = 2e-9, 1e-8
#: One number in one of numpy's loops, on an array that is in the processor's cache.
ARRAY_ENTRY = 6e-10
#: A product and a sum of short fractions.
FRACTION = 3e-6
#: A step of the interior-point method, for each variable and row.
INTERIOR_STEP = 1.5e-6
#: A node and a round of cuts in a MIP of HiGHS, for each entry of its matrix.
MIP_NODE, MIP_ROUND = 3e-7, 1.5e-6
#: Analysing a term at one point or infinite end.
SINGULARITY = 5e-3
#: Building a small diagram, or separating a point from it.
DIAGRAM = 2e-3
