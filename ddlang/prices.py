"""The counted work of each basic step. Turns and budgets are measured in it, so that runs repeat.

The unit is about a second on one core. The prices were fitted to the seconds that `--stats` shows beside
the work; being off by a factor of two only shifts the engines' shares a little.
"""

#: One pass of intervals over a tape: for each node, operand, built-in function and black box.
NODE, OPERAND, FUNCTION, BLACK_BOX = 2.3e-8, 2.3e-8, 1.4e-7, 4e-6
#: Going from Python into a kernel or numpy a few times.
CALL = 6e-5
#: Compiling one node, or laying it out for an engine.
COMPILED_NODE = 1.2e-4
#: An exact check of a point, for each expression of the model.
CHECKED_EXPRESSION = 5e-5
#: An LP: each run, each entry of its matrix, and each pivot for each row and column.
LP_RUN, LP_ENTRY, LP_PIVOT = 5e-4, 5e-7, 5e-8
#: One multiplication in dense linear algebra, and one number in a pass of numpy.
FLOP, NUMBER = 2e-9, 1e-8
#: Analysing a term at one point or infinite end.
SINGULARITY = 5e-3
#: Building a small diagram, or separating a point from it.
DIAGRAM = 2e-3
